"""The faults that make an instrument ignore a command, or take the board away."""

import pytest

from station.errors import UsageError
from tests.guards import OUTPUT_ON, SMALL, positions
from tests.harness import BENCHES, line, plan_of
from tests.panels import panel_line, run_panel


def levels(station):
    smus = station.rack.supply, station.rack.force
    headers = [smu.headers["level"].format(c=smu.channel) for smu in smus]
    return [smu.link.send((f"{header}?", float))[0] for smu, header in zip(smus, headers, strict=True)]


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize(("role", "second"), [("supply", [1.0, 2.0]), ("force", [2.0, 1.0])])
def test_an_smu_ignores_its_own_nth_command_once_and_queries_do_not_count(bench, role, second):
    with line(SMALL, {f"{role}.ignores_at": 2}, bench=bench) as runner:
        station, seen = runner.station, []
        station.connect()
        station.insert("A")
        station.rack.supply.reads_back = station.rack.force.reads_back = False
        for volts in (1.0, 2.0, 0.5):
            station.rack.supply.set_level(volts)
            station.rack.force.set_level(volts)
            seen.append(levels(station))
    assert seen == [[1.0, 1.0], second, [0.5, 0.5]]


@pytest.mark.parametrize("bench", BENCHES)
def test_the_switch_carries_out_the_rest_of_the_message(bench):
    with line(SMALL, {"switch.ignores_at": 1}, bench=bench) as runner:
        station = runner.station
        station.connect()
        station.insert("A")
        station.rack.switch.reads_back = False
        station.rack.switch.move(opening=[217], closing=[113])
        assert station.rack.switch.read_closed([113, 217]) == {113, 217}


@pytest.mark.parametrize("bench", BENCHES)
def test_a_board_is_gone_from_the_nth_reading_and_the_next_board_stays(bench):
    with line(SMALL.only(["identity"]), {"board.lifted_at": 2}, bench=bench) as runner:
        station = runner.station
        station.connect()
        station.insert("A")
        nets, _ = station.attach(runner.plan.product)
        nets.set_supply(3.6, 0.01)
        nets.wait(0.05)
        seen = [(nets.voltage("bl_out", expect=5).value > 2, station.board_present()) for _ in range(2)]
        assert seen == [(True, True), (False, False)]
        station.make_safe()
        station.remove()
        assert runner.run("B").outcome == "PASS"


@pytest.mark.parametrize("part", ["supply", "force", "switch", "board"])
def test_a_sites_own_fault_is_met_there_only(part):
    key, position = "board.lifted_at" if part == "board" else f"{part}.ignores_at", 1
    if part in ("supply", "force"):
        with line(plan_of("lm3630a").only(["output_capacitor"])) as alone:
            position = positions(alone, part, OUTPUT_ON)[0]
    with panel_line("lm3630a", 3, only=["output_capacitor"]) as runner:
        records = run_panel(runner, "P", {2: {key: position}})
    second = "ERROR" if part == "board" else "PASS"
    assert [each.outcome for each in records.values()] == ["PASS", second, "PASS"]
    assert part == "board" or [len(each.retries) for each in records.values()] == [0, 1, 0]
    assert all(each.sim == {"violations": [], "safe": True} for each in records.values())


def test_a_board_that_lifted_from_a_panel_is_still_gone_when_its_site_is_connected_again():
    with panel_line("lm3630a", 2, {"board.lifted_at": 1}, only=["identity"]) as runner:
        station, present = runner.station, []
        with station.loaded({1: "A", 2: "B"}):
            station.connect()
            station.go_to(1)
            assert station.board_present()
            station.rack.dmm.read(10.0, 0.02)
            for _ in station.each_site():
                station.make_safe()
                present.append(station.board_present())
    assert present == [False, True]


@pytest.mark.parametrize(
    ("key", "part"),
    [("force.ignores_at", "force SMU"), ("switch.ignores_at", "switch"), ("board.lifted_at", "fixture")],
)
def test_a_fault_of_a_part_that_the_bench_lacks_is_refused(key, part):
    with pytest.raises(UsageError, match=f"{key}: this bench has no {part}"):
        line(SMALL, {key: 1}, bench="desk").__enter__()
