"""Whatever pytest does not pass, in any phase, is not stored as PASS."""

import pytest

SUITE = """
import pytest

@pytest.fixture
def breaks_afterwards():
    yield
    raise OSError("in teardown")

@pytest.fixture(scope="session")
def breaks_at_the_very_end():
    yield
    raise OSError("in the last teardown")

def test_pass(bench): pass
def test_error_before_the_bench_is_safe(bench, breaks_afterwards): pass
def test_error_after_the_bench_is_safe(breaks_afterwards, bench): pass
def test_fail_by_a_plugin(bench): pass
def test_aborted_by_a_skip(bench): pytest.skip()

@pytest.mark.xfail(strict=True)
def test_fail_as_it_was_expected_to_fail(bench): pass

@pytest.mark.station_fault("led1.open=1")
def test_fail_although_the_test_caught_it(check):
    with pytest.raises(AssertionError):
        check.step("continuity")
"""
SUBTESTS = """
def test_fail_in_a_subtest(bench, subtests):
    for n in (1, 2):
        with subtests.test(n=n):
            assert n == 2
"""
PLUGIN = """
import pytest

@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.when == "call" and "plugin" in item.name:
        report.outcome, report.longrepr = "failed", "a soft assertion"
    return report
"""
LAST = {
    "teardown": "def test_error_at_the_end(breaks_at_the_very_end, bench): pass",
    "ctrl-c": """
@pytest.fixture
def stopped():
    yield
    raise KeyboardInterrupt
def test_aborted_in_teardown(stopped, bench): pass
""",
}


@pytest.mark.parametrize("last", LAST)
def test_each_lab_run_has_the_outcome_that_its_name_says(cli, pytester, last):
    pytester.chdir()
    pytester.makeconftest(PLUGIN)
    suite = SUITE + (SUBTESTS if hasattr(pytest, "Subtests") else "") + LAST[last]
    pytester.makepyfile(suite)
    options = "--station-sim --station-product lm3630a --station-db lab.db --station-serial ]C1B7"
    pytester.runpytest_subprocess(*options.split(), timeout=100)
    runs = cli("show b7 --json --db", pytester.path / "lab.db").json
    outcomes = {run["plan"].partition("::")[2]: run["outcome"] for run in runs}
    assert len(outcomes) == suite.count("def test_")
    assert outcomes == {name: name.split("_")[1].upper() for name in outcomes}
    assert all(run["safe"] and run["recipe"] for run in runs)
