"""An engineer's query that is long, or endless."""

import pytest

from tests.harness import made_up, store_runs

COUNTING = "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c {}) "


@pytest.fixture(params=["sqlite", "postgres"])
def sql(request, cli):
    where = "r.db" if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()
    store_runs(where, [made_up("A"), made_up("B", lot="L2")])
    return lambda query, flags="": cli(f"sql {flags} --db", where, query)


def test_a_long_answer_is_whole(sql):
    query = COUNTING.format("WHERE n < 3000") + "SELECT n, 'a' AS a FROM c"
    assert sql(query, "--json").json == [{"n": n, "a": "a"} for n in range(1, 3001)]
    assert sql(query).out.splitlines() == ["n\ta", *(f"{n}\ta" for n in range(1, 3001))]
    assert sql("SELECT 1 AS n WHERE 1 = 0", "--json").json == []


def test_an_endless_query_stops_at_a_limit(sql):
    rows = sql(COUNTING.format("") + "SELECT n FROM c")
    assert rows.code == 2 and "limit of 100000 rows" in rows.err
    silent = sql(COUNTING.format("") + "SELECT count(*) FROM c", "--timeout 0.2")
    assert silent.code == 2 and "limit of 0.2 s" in silent.err


def test_filters_narrow_the_view_of_standing(sql):
    assert sql("SELECT serial FROM board_standing", "--json --lot L2").json == [{"serial": "B"}]
