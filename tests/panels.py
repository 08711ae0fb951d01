"""Panels on the virtual bench, and their boards alone for comparison."""

import contextlib
import re
from dataclasses import replace
from random import Random

from station.running.fixture_runner import FixtureRunner
from station.running.loading import Loading
from tests.harness import difference, line, plan_of, shipped

TEMPLATE = "{panel}-{site}"
_SLIGHT = [{"led1.gain": 1.06}, {"led2.gain": 0.94}, {"vin.leak": 2e-5}, {"ovp.shift": 3}]


def whole_fixture(runner):
    """Return a runner for all the sites that this runner's product fills."""
    plans = dict.fromkeys(runner.station.set_up_for(runner.plan.product), runner.plan)
    return FixtureRunner(runner.station, plans, lambda plan: replace(runner, plan=plan))


@contextlib.contextmanager
def panel_line(chip, sites, settings=None, *, only=None, **options):
    """`only` keeps to these steps and those that they need."""
    plan = plan_of(chip, pins=shipped(chip).product.pins, panel={"sites": sites, "serial": TEMPLATE})
    with line(plan.only(only) if only else plan, settings, **options) as runner:
        yield whole_fixture(runner)


def run_panel(runner, label="P", by_site=None):
    """The records, by site. `by_site` holds each site's own --sim-set keys."""
    if by_site is not None:
        runner.station.next_board = {
            f"site{site}.{key}": value for site, keys in by_site.items() for key, value in keys.items()
        }
    return dict(runner.run(Loading.of_label(runner.product, label, {}, runner.sites)))


def run_alone(chip, label, by_site, settings=None, **options):
    """The same boards, one at a time on a single fixture."""
    records = {}
    with line(chip, settings, **options) as runner:
        for site, keys in by_site.items():
            runner.station.next_board = keys
            records[site] = runner.run(TEMPLATE.format(panel=label, site=site))
    return records


def drawn_mix(runner, number):
    """A world, two catalogued defects and a slight one. Returns the keys by site, and the bad sites."""
    rng = Random(f"mix/{number}")
    gross = [each.settings for each in runner.station.defects() if each.changes_circuit]
    bad = dict(zip(rng.sample(runner.sites, 3), [*rng.sample(gross, 2), rng.choice(_SLIGHT)], strict=True))
    return {site: {"world": number, **bad.get(site, {})} for site in runner.sites}, set(bad)


def diagnosis(record):
    """The outcome, the first measurement that failed and its advice, less the figures that noise moves."""
    if not record.failures:
        return record.outcome, "", ""
    first = record.failures[0]
    return record.outcome, first.name, re.sub(r"(?<![A-Za-z\d])-?\d[\d.]* ?[pnµm]?", "", first.note)


def disagreements(one, other):
    """The measurements that differ by more than their two uncertainties together."""
    theirs = {each.name: each for each in other.measurements}
    return [
        (each.name, each.value, twin.value)
        for each in one.measurements
        if (twin := theirs.get(each.name))
        and None not in (each.value, twin.value, each.uncertainty, twin.uncertainty)
        and difference(each, twin) > each.uncertainty + twin.uncertainty
    ]
