import pytest

from tests.harness import SHORT_PLAN


@pytest.fixture
def product(tmp_path):
    """Writes p.toml, a product that is quick to test."""

    def write(sites=3, serial="{panel}-{site}", top="", more="", quick=True):
        skips = SHORT_PLAN if quick else ""
        template = f'serial = "{serial}"' if serial else ""
        text = f'chip = "lm3630a"\n{top}\n{skips}\n[panel]\nsites = {sites}\n{template}\n{more}'
        (tmp_path / "p.toml").write_text(text)

    write()
    return write
