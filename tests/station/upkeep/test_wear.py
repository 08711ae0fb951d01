import json
from collections import Counter
from pathlib import Path

import pytest

from station.bench import wear
from station.files.station_file import REFERENCE, StationFile
from station.line.board_view import BoardView
from station.line.loop import run_shift
from station.line.screens import JsonScreen
from station.signals import Interrupts
from station.upkeep.doctor import examine
from tests.harness import line
from tests.panels import whole_fixture

SIM = "--sim --product lm36923h --db r.db"
FILE = Path("r.db.wear-sim.json")


def test_the_counts_are_what_the_mainframe_did(tmp_path):
    with line("lm36923h", db=tmp_path / "r.db") as runner:
        switch, closures = runner.station.virtual.instruments["switch"], Counter()
        move = switch._move

        def watched(channels, close):
            closures.update(f"switch {each}" for each in channels if close and each not in switch._commanded)
            move(channels, close)

        switch._move = watched
        assert runner.run("A").outcome == "PASS"
        assert not (tmp_path / FILE).exists()  # no board waits for it
    counts = json.loads((tmp_path / FILE).read_text())
    closures["switch 199"] = int(switch.handle(":DIAG:REL:CYCL? (@199)"))  # the multiplexer's bank relay
    assert closures and {name: n for name, n in counts.items() if name.startswith("switch")} == closures
    assert counts["insertions"] == 1
    assert counts["supply output"] >= 1


def test_counts_add_up_over_commands_and_an_empty_fixture_is_no_insertion(cli):
    cli(f"run {SIM} --serial A --sim-set vin.leak=1")
    cli(f"run {SIM} --serial B --sim-set vin.leak=1")
    cli(f"run {SIM} --serial C --sim-set board.absent=1")
    found = {each["check"]: each["detail"] for each in cli(f"doctor {SIM} --json").json}
    assert found["contact wear"] == "insertions: 2"
    # The supply comes on twice for a shorted board, since it is off while the meter first reads VIN.
    assert "supply output: 4" in found["relay wear"]


def test_a_long_shift_saves_between_boards(tmp_path, monkeypatch):
    class OneScan(JsonScreen):
        serials = iter(["A", None])

        def next_serial(self, prompt, meanwhile):
            return next(self.serials)

        def result(self, *_, **__):
            return not (tmp_path / FILE).exists()

    monkeypatch.setattr(wear, "_SAVE_SECONDS", 0)
    with line("lm36923h", {"vin.leak": 1}, db=tmp_path / "r.db") as runner:
        assert run_shift(whole_fixture(runner), OneScan("", BoardView()), {}) == 1
        assert json.loads((tmp_path / FILE).read_text())["insertions"] == 1


@pytest.mark.parametrize(("count", "status"), [(899, "OK"), (900, "WARNING"), (1000, "PROBLEM")])
def test_the_doctor_warns_before_a_life_is_reached(tmp_path, count, status):
    lives = "[fixture]\nrelay_life = 1000\ninsertion_life = 1000"
    (tmp_path / "s.toml").write_text(REFERENCE.read_text().replace("[fixture]", lives))
    (tmp_path / FILE).write_text(json.dumps({"switch 101": count, "switch 102": 5, "insertions": count}))
    with line("lm36923h", db=tmp_path / "r.db", bench=StationFile.load(tmp_path / "s.toml")) as runner:
        findings = examine(runner.station, None, tmp_path / "r.db", Interrupts())
        contacts, relays = (next(each for each in findings if "wear" in each.check) for _ in range(2))
    assert (contacts.status, relays.status) == (status, status)
    assert relays.detail.startswith("switch 101:")


@pytest.mark.parametrize("text", ["{", "[1]", '{"insertions": "many"}'])
def test_a_spoilt_file_stops_no_board_and_is_left_for_the_doctor(cli, text):
    FILE.write_text(text)
    assert cli(f"run {SIM} --serial A --sim-set vin.leak=1").code == 1
    assert FILE.read_text() == text
    assert "fix or delete it" in " ".join(each["detail"] for each in cli(f"doctor {SIM} --json").json)
