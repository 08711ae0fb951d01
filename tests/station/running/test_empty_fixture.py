"""The fixture's calibration would destroy a chip, so each proof that the fixture is empty stands alone."""

import pytest

from instruments import StationFault
from station.upkeep.fixture_calibration import calibrate
from tests.guards import SMALL
from tests.harness import line
from tests.panels import panel_line


@pytest.mark.parametrize(
    ("contact_works", "board", "words"),
    [
        (True, {"hwen.open": 1}, "take the board out"),
        (False, {}, "a board is in the fixture"),
        (False, {"hwen.open": 1, "vin.leak": 0.001}, "a board is in the fixture"),
    ],
    ids=["contact", "answer", "current"],
)
def test_a_board_is_found_by_its_contact_its_answer_or_its_current(contact_works, board, words):
    with line(SMALL, {"vin.farads": 2.2e-6, "absorption": 0, **board}) as runner:
        station = runner.station
        station.virtual.circuit.fixture.has_contact = contact_works
        station.connect()
        station.insert("A")
        with pytest.raises(StationFault, match=words):
            calibrate(station, runner.interrupts)
        assert station.remove() == {"violations": [], "safe": True}


def test_a_board_that_the_supply_does_not_reach_is_not_taken_for_an_empty_fixture():
    with line(SMALL) as runner:
        station, fixture = runner.station, runner.station.virtual.circuit.fixture
        fixture.has_contact, fixture.supply.series_ohms = False, 1e9
        station.connect()
        station.insert("A")
        with pytest.raises(StationFault, match="check the supply's leads"):
            calibrate(station, runner.interrupts)
        assert station.remove() == {"violations": [], "safe": True}


def test_a_board_that_goes_into_a_site_during_the_proof_is_found():
    with panel_line("lm36274", 2) as runner:
        station = runner.station
        station.connect()
        meter = station.virtual.instruments["dmm"]
        meter.before_reading = lambda: station.insert("A")
        with pytest.raises(StationFault, match="a board has been put in the fixture"):
            calibrate(station, runner.interrupts)
        assert station.remove() == {"violations": [], "safe": True}
