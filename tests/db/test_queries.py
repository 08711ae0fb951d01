"""Each question, on a history small enough to work out by hand, from SQLite and from PostgreSQL."""

from pathlib import Path

import pytest

from tests.harness import made_up

HISTORY = [
    made_up("A", minute=0, volts=5.40),
    made_up("B", "FAIL", 1, volts=5.50),
    made_up("B", "PASS", 2, volts=5.45, station="s2"),
    made_up("C", "ERROR", 3),
    made_up("C", "PASS", 4, volts=5.42, operator="night"),
    made_up("D", "FAIL", 5, volts=5.30),
    made_up("D", "FAIL", 6, volts=5.30),
    made_up("E", "FAIL", 600, lot="L2", name="led1.continuity", station="s2"),
    made_up("F", "ABORTED", 601, lot="L2"),
    made_up("G", "FAIL", 602, kind="golden", name="vneg.voltage.5v4"),
    made_up("A", "FAIL", 603, simulated=True),
]


def test_yield(ask):
    ask.add(HISTORY)
    result = ask("yield --json")
    counts = {"boards": 5, "first_pass": 2, "final_pass": 3, "first_pass_yield": 40, "final_yield": 60}
    assert (
        result.json[0].items()
        >= {**counts, "error": 1, "aborted": 1, "golden": 1, "simulated": False}.items()
    )
    assert "Simulated runs are left out" in result.err
    assert ask("yield --json --sim").json[0]["boards"] == 1

    def boards(words):
        return {each["group"]: each["boards"] for each in ask(f"yield --json {words}").json}

    assert boards("--by lot") == {"L1": 4, "L2": 1}
    assert boards("--by station") == {"s1": 4, "s2": 1}  # B's retest on s2 is no first pass
    assert boards("--by operator") == {"": 4, "night": 1}
    assert boards("--by day --tz UTC") == {"2026-03-02": 5}
    assert boards("--by day --tz Asia/Taipei") == {"2026-03-02": 4, "2026-03-03": 1}
    assert "Asia/Taipei" in ask("yield --tz Asia/Taipei").out


def test_results_show_and_pareto(ask):
    ask.add(HISTORY)

    def serials(words):
        return "".join(each["serial"] for each in ask(f"results --json --real {words}").json)

    assert serials("") == "GFEDDCCBBA"
    assert serials("--outcome fail --lot L1 --limit 3") == "GDD"
    assert serials("--instrument DMM-s2 --until 2026-03-02 --tz Asia/Taipei") == "B"
    assert serials("--since 2026-03-03 --tz Asia/Taipei") == "GFE"
    now = {"ship_status": "MAY SHIP", "ship_reason": ask("status B --json").json["reason"]}
    assert ask("show B --json").json == [each.to_json() | now for each in HISTORY[1:3]]
    assert ask("show Z").code == 2
    causes = [(each["name"], each["boards"]) for each in ask("pareto --json").json]
    assert causes == [("vpos.voltage.5v4", 2), ("led1.continuity", 1)]
    assert "66.7 %" in ask("pareto").out


def test_capability_spc_and_rejudge(ask):
    ask.add(HISTORY)
    (row,) = ask("capability vpos --json").json
    sigma = (0.10 + 0.08 + 0.12) / 3 / 1.128  # of the first attempts: 5.40, 5.50, 5.42, 5.30
    assert (row["n"], row["note"], row["cp"]) == (4, "too few samples", pytest.approx(0.162 / 6 / sigma))
    assert "Too few samples" in ask("capability").out
    # Control limits come from the two that passed.
    assert ask("spc vpos.voltage.5v4 --json").json["ucl"] == pytest.approx(5.41 + 3 * 0.02 / 1.128)
    assert "UCL 5.4632 V" in ask("spc vpos.voltage.5v4").out
    assert "vpos.voltage.5v4" in ask("spc vpos.votlage.5v4").err
    Path("l.csv").write_text("name,low,high,unit\nvpos.voltage.5v4,5.2,5.41,V")
    before, result = ask("results --json").json, ask("rejudge --limits l.csv --json").json
    assert (result["as_tested"]["final_pass"], result["rejudged"]["final_pass"]) == (3, 1)
    assert {each["serial"]: each["now"] for each in result["changed"]} == {
        "B": "FAIL",
        "C": "FAIL",
        "D": "RETEST",
    }
    assert "20.0 %" in ask("rejudge --limits l.csv").out
    assert ask("results --json").json == before


def test_outliers_are_judged_within_their_lot(ask):
    lot = [made_up(f"A{n}", minute=n, volts=5.4 + 0.001 * (n % 5)) for n in range(30)]
    other = [made_up(f"B{n}", minute=n, volts=5.45 + 0.001 * (n % 5), lot="L2") for n in range(30)]
    ask.add(
        [*lot, *other, made_up("ODD", volts=5.45), made_up("BAD", "FAIL", volts=6), made_up("C", lot="L3")]
    )
    result = ask("outliers --json")
    assert [each["serial"] for each in result.json] == ["ODD"]
    assert "L3" in result.err
    assert "ODD" in ask("outliers --serial ODD").out


def test_grr_from_repeated_runs(ask):
    # Two boards 0.1 V apart; each operator repeats to ±0.001 V, and they agree.
    ask.add(
        made_up(serial, minute=trial, volts=volts + 0.001 * (-1) ** trial, operator=operator)
        for serial, volts in (("A", 5.35), ("B", 5.45))
        for operator in ("day", "night")
        for trial in range(2)
    )
    (row,) = ask("grr --json").json
    assert (row["parts"], row["appraisers"], row["trials"]) == (2, 2, 2)
    assert row["percent_tolerance"] == pytest.approx(100 * 6 * (8e-6 / 5) ** 0.5 / 0.162)
    assert "repeatability alone" in ask("grr --by station").out
    assert ask("grr --serial A").code == 2


def test_sql_reads_the_views_and_the_filters_narrow_them(ask):
    ask.add(HISTORY)
    join = "FROM board_runs JOIN board_measurements USING (run_id, serial)"
    query = (
        f"SELECT serial, product, lot, operator, station, outcome, duration_s, name, value, unit, low {join}"
    )
    (row,) = ask(
        "sql --json", f"{query} WHERE name LIKE 'led%' AND NOT simulated AND high > uncertainty"
    ).json
    assert list(row.values()) == [
        "E",
        "lm36274",
        "L2",
        "",
        "s2",
        "FAIL",
        2,
        "led1.continuity",
        5.4,
        "V",
        5.319,
    ]
    for query in (
        "SELECT count(*) AS n FROM board_runs;",
        f"with x as (SELECT 1 {join}) SELECT count(*) AS n FROM x",
    ):
        assert ask("sql --json --lot L2", query).json == [{"n": 2}]
        assert ask("sql --json", "--lot", "' OR 1=1 --", query).json == [{"n": 0}]


def test_sql_cannot_write(ask):
    ask.add(HISTORY)
    for query in (
        "DELETE FROM measurements",
        "SELECT 1; DELETE FROM measurements",
        "COMMIT; BEGIN READ WRITE; DELETE FROM measurements; COMMIT",
        "WITH gone AS (DELETE FROM measurements RETURNING 1) SELECT * FROM gone",
        "CREATE TABLE t (a int)",
        "ATTACH 'other.db' AS other",
        "VACUUM INTO 'other.db'",
        "PRAGMA user_version = 5",
        "",
    ):
        assert ask("sql", query).code == 2, query
    assert ask("sql --json", "SELECT count(*) AS n FROM measurements").json == [{"n": len(HISTORY)}]
    assert not Path("other.db").exists()


def test_reports_and_exports_are_the_same_from_either_database(cli, postgres):
    cli("sim fill --product lm3630a --boards 6 --db r.db --sim-seed 3")
    server = postgres.new_database()
    assert cli("sync --db r.db --to", server).code == 0
    for words in ("export --format json", "export --format csv", "export --format stdf", "report"):
        from_file, from_server = (cli(f"{words} --out - --db", each).out for each in ("r.db", server))
        assert from_file == from_server != ""
