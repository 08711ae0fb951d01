"""Runs each test here once for every release's folder."""

import gzip
import json
import shutil
import tomllib
from pathlib import Path

import pytest


class Pinned:
    def __init__(self, folder):
        self.folder = folder
        self.surface = json.loads((folder / "surface.json").read_bytes())
        self.names = tomllib.loads((folder / "names.toml").read_text("utf-8"))
        self.stored = json.loads(self.unpack("stored.json.gz"))

    def unpack(self, name):
        return gzip.decompress((self.folder / name).read_bytes())

    def cases(self):
        """By the name of a test's parameter: the values that it takes for this release."""
        return {
            "command": self.surface["flags"],
            "call": self.surface["calls"],
            "question": self.stored["answers"],
            "own_limits": self.surface["own_limits"],
            "limits_export": sorted(each.name for each in (self.folder / "limits").iterdir()),
            "constants": sorted(each.stem for each in (self.folder / "constants").glob("*.bin")),
            "python_name": self.names["python"],
            "sim_product": self.names["sim_set"],
            "attachment": self.stored.get("attachments", ()),
            "wear_file": sorted(each.name for each in (self.folder / "user").glob("*.wear-*.json")),
        }


RELEASES = {each.name: Pinned(each) for each in sorted(Path(__file__).parent.glob("v*_*"))}


def marks_for(release):
    """Each release's folder repeats most of the one before, so `make test` takes only the newest."""
    return () if release == list(RELEASES)[-1] else pytest.mark.slow


def pytest_generate_tests(metafunc):
    for parameter in next(iter(RELEASES.values())).cases():
        if parameter in metafunc.fixturenames:
            pairs = [
                pytest.param(name, case, marks=marks_for(name))
                for name, each in RELEASES.items()
                for case in each.cases()[parameter]
            ]
            metafunc.parametrize(("release", parameter), pairs, indirect=["release"])
            return
    metafunc.parametrize(
        "release", [pytest.param(name, marks=marks_for(name)) for name in RELEASES], indirect=True
    )


@pytest.fixture
def release(request, tmp_path):
    """A release, with its user's files and its database copied into the test's own folder."""
    pinned = RELEASES[request.param]
    shutil.copytree(pinned.folder / "user", tmp_path, dirs_exist_ok=True)
    (tmp_path / "results.db").write_bytes(pinned.unpack("results.db.gz"))
    return pinned
