import uuid

import pytest

from tests.harness import SHORT_PLAN


@pytest.fixture
def product(tmp_path, monkeypatch):
    """Writes p.toml, a product with a short plan and one own step, which has this body."""
    monkeypatch.chdir(tmp_path)

    def write(body, declares='checks = ["ok"]', keys=""):
        module = f"steps_{uuid.uuid4().hex}"
        lines = "".join(f"    {line}\n" for line in body.strip("\n").splitlines())
        (tmp_path / f"{module}.py").write_text(f"def mine(test):\n{lines}", "utf-8")
        table = f'chip = "lm3630a"\n{keys}\n[[steps]]\ncall = "{module}:mine"\n{declares}\n'
        (tmp_path / "p.toml").write_text(table + SHORT_PLAN, "utf-8")
        return "p.toml"

    return write
