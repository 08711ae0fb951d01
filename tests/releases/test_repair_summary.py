"""A failure that an earlier release stored is shown to the repair technician as today's are."""

import re


def test_an_old_failure_has_its_diagnosis_and_its_ball(cli, release):
    shown = cli("show LAB-1 --db results.db").out.partition("Full record")[0]
    assert re.search(r"Diagnosis\n  LED1's sink .* ball F1(?s:.*)Failing values(?s:.*)led1\.current", shown)
    page = cli("report --serial LAB-1 --db results.db --out -").out
    assert re.findall(r'class="ball suspect" data-ball="(\w+)"', page) == ["F1"]
