from datetime import UTC, datetime

import pytest

from station import UsageError
from station.queries.dates import span, zone_named

NOW = datetime(2026, 12, 21, 15, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        ("2026-12-01", "2026-11-30T16:00", "2026-12-01T16:00"),
        ("1 Dec 2026", "2026-11-30T16:00", "2026-12-01T16:00"),
        ("20261201", "2026-11-30T16:00", "2026-12-01T16:00"),
        ("21.12.2026", "2026-12-20T16:00", "2026-12-21T16:00"),
        ("12/21/2026", "2026-12-20T16:00", "2026-12-21T16:00"),
        ("2026-11", "2026-10-31T16:00", "2026-11-30T16:00"),
        ("november", "2026-10-31T16:00", "2026-11-30T16:00"),
        ("Yesterday", "2026-12-19T16:00", "2026-12-20T16:00"),
        ("14:30", "2026-12-21T06:30", "2026-12-21T06:30"),
        ("21 dec 2pm", "2026-12-21T06:00", "2026-12-21T06:00"),
        ("2026-12-01T10:00Z", "2026-12-01T10:00", "2026-12-01T10:00"),
        ("2026-12-01 10:00+02:00", "2026-12-01T08:00", "2026-12-01T08:00"),
        ("2026-12-01 10:00 UTC+9", "2026-12-01T01:00", "2026-12-01T01:00"),
        ("1 Dec 2026 10:00 gmt-3:30", "2026-12-01T13:30", "2026-12-01T13:30"),
        ("2026-12-01T10:00UTC+0530", "2026-12-01T04:30", "2026-12-01T04:30"),
        ("2026-12-01 UTC −5", "2026-12-01T05:00", "2026-12-02T05:00"),
        ("2026-12-01 10:00 UTC", "2026-12-01T10:00", "2026-12-01T10:00"),
        ("2026-12-01 10:00 -0500", "2026-12-01T15:00", "2026-12-01T15:00"),
        ("2026-12-01 10:00 Europe/Berlin", "2026-12-01T09:00", "2026-12-01T09:00"),
        ("Tue, 1 Dec 2026 10:00:00 GMT", "2026-12-01T10:00", "2026-12-01T10:00"),
        ("yesterday 14:00", "2026-12-20T06:00", "2026-12-20T06:00"),
        ("friday 14:00", "2026-12-18T06:00", "2026-12-18T06:00"),
        ("2pm friday", "2026-12-18T06:00", "2026-12-18T06:00"),
        ("1.5h", "2026-12-21T14:00", "2026-12-21T14:00"),
        ("2h30m", "2026-12-21T13:00", "2026-12-21T13:00"),
        ("7d", "2026-12-14T15:30", "2026-12-14T15:30"),
        ("2 hours ago", "2026-12-21T13:30", "2026-12-21T13:30"),
        ("monday", "2026-12-20T16:00", "2026-12-21T16:00"),
        ("Fri", "2026-12-17T16:00", "2026-12-18T16:00"),
    ],
)
def test_dates_as_people_type_them_in_taipei(text, start, end):
    expected = tuple(datetime.fromisoformat(each + "Z") for each in (start, end))
    assert span(text, zone_named("Asia/Taipei"), NOW) == expected


@pytest.mark.parametrize(
    "text",
    [
        "01/02/2026",
        "soon",
        "2026-02-30",
        "5",
        "10:00 CST",
        " ",
        "9" * 30,
        "10:00 CST+8",
        "14:00 01/02/2026",
        "26-12-21",
        "261221",
        "10:00 UTC+25",
        "2026-13-01",
    ],
)
def test_what_is_no_sure_date_is_refused(text):
    with pytest.raises(UsageError):
        span(text, UTC, NOW)


@pytest.mark.parametrize(("name", "hours"), [("UTC+8", 8), ("-03:30", -3.5), ("utc", 0), ("asia/taipei", 8)])
def test_a_zone_as_people_name_it(name, hours):
    assert NOW.astimezone(zone_named(name)).utcoffset().total_seconds() == 3600 * hours


@pytest.mark.parametrize("name", ["CST+8", "Mars/Olympus", __file__])
def test_what_is_no_sure_zone_is_refused(name):
    with pytest.raises(UsageError):
        zone_named(name)
