import contextlib
import io
import json
import os
import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

from instruments import StationFault
from instruments.drivers import ft232h
from station import cli as commands
from station.console import printing
from tests.postgres import Postgres

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _apart_from_this_computer(monkeypatch, tmp_path):
    """No test may find a real adapter, or the user's own results."""

    def no_usb():
        raise StationFault("the FT232H adapter is not plugged in")

    monkeypatch.setattr(ft232h, "libusb_backend", no_usb)
    for name in ("XDG_DATA_HOME", "HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.delenv("COLUMNS", raising=False)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or each command compiles the source anew
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path.parent / "matplotlib"))


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(monkeypatch, tmp_path):
    """The command in this process, working in the test's own folder."""
    monkeypatch.chdir(tmp_path)

    def run(words, *more):
        out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
        monkeypatch.setattr(sys, "argv", ["station", *words.split(), *map(str, more)])
        printing.console.cache_clear()
        with (
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
            pytest.raises(SystemExit) as end,
        ):
            commands.main()
        return Result(
            end.value.code, *(each.buffer.getvalue().decode("utf-8", "replace") for each in (out, err))
        )

    return run


@pytest.fixture(scope="session")
def postgres():
    if not os.environ.get("POSTGRES_BIN"):
        pytest.skip("no PostgreSQL: set POSTGRES_BIN to the folder that holds initdb")
    with Postgres(os.environ["POSTGRES_BIN"]) as server:
        yield server
