"""The curves for bring-up, against what the virtual board was given."""

import csv

import pytest


@pytest.fixture
def sweep(cli, tmp_path):
    (tmp_path / "p.toml").write_text('chip = "lm36274"\nstrings = [1, 2]\n')

    def rows(words):
        result = cli(f"lab sweep --sim --product p.toml --sim-set spread=0 {words}")
        assert (result.code, "Overstress" in result.err) == (0, False), result.err
        found = csv.DictReader(result.out.splitlines())
        return [
            {key: each if key in ("name", "unit") else float(each or 0) for key, each in row.items()}
            for row in found
        ]

    return rows


def test_vin_is_a_second_axis_with_a_curve_for_each(sweep, tmp_path):
    rows = sweep("vpos --against load --points 2 --vin 2.7,3.6 --vin 5 --plot v.svg")
    assert [row["vin"] for row in rows] == [2.7, 2.7, 3.6, 3.6, 5, 5]
    assert [row["value"] for row in rows] == pytest.approx([5.4] * 6, abs=0.081)
    assert "vpos.voltage at 2.7 V" in (tmp_path / "v.svg").read_text()
    assert "vin" not in sweep("led --points 2")[0]


def test_efficiency_against_load_follows_the_boards(sweep):
    for true in (0.8, 0.9):
        rows = sweep(f"efficiency --points 3 --vin 2.7,5 --sim-set boost.efficiency={true}")
        assert [row["value"] for row in rows] == pytest.approx([100 * true] * 6, abs=2.5)
    assert rows[-1]["load"] == pytest.approx(2 * 0.030, rel=0.01)


def test_matching_is_the_distance_from_the_mean(sweep):
    rows = sweep("matching --points 3 --sim-set led1.gain=1.02 --sim-set led2.gain=1")
    assert [row["value"] for row in rows] == pytest.approx([100 * 0.01 / 1.01] * 3, abs=0.1)


@pytest.mark.parametrize("mapping", ["linear", "exponential"])
@pytest.mark.parametrize("what", ["inl", "dnl"])
def test_a_gain_error_is_no_nonlinearity(sweep, what, mapping):
    rows = sweep(f"{what} --points 5 --mapping {mapping} --sim-set led1.gain=1.03")
    assert max(abs(row["value"]) for row in rows) < 0.25
    assert {row["unit"] for row in rows} == {"LSB"}


def test_a_stuck_bit_shows_in_both(sweep):
    stuck = "--points 3 --sim-set brightness.stuck_low=3"
    dnl = {row["code"]: row["value"] for row in sweep(f"dnl {stuck}") if row["name"] == "led1.dnl"}
    # Codes 8 to 15 give what 0 to 7 would. So the step to 8 loses 8 codes, and the step to 16 gains 8.
    assert (dnl[4], dnl[16]) == pytest.approx((0, 8), abs=0.2)
    assert dnl[8] < -7.8
    # Code 1024 is right, and the line to it ends 8 codes low at 2047.
    assert sweep(f"inl {stuck}")[1]["value"] == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("led --vin 3.6,7", 2, "2.7 to 5 V"),
        ("led --vin nan", 2, "2.7 to 5 V"),
        ("led --vin 3.6V", 2, "with commas"),
        ("efficiency --against code", 2, "against load"),
        ("inl --points 2 --sim-set led1.open=1", 1, "string 1 does not light"),
    ],
)
def test_a_sweep_that_cannot_be_made_says_why(cli, words, code, message):
    result = cli(f"lab sweep --sim --product lm36274 {words}")
    assert (result.code, message in result.err) == (code, True), result.err
