from datetime import UTC, datetime

import pytest

from station import UsageError
from station.cli.dates import span, zone_named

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
        ("7d", "2026-12-14T15:30", "2026-12-14T15:30"),
        ("2 hours ago", "2026-12-21T13:30", "2026-12-21T13:30"),
        ("monday", "2026-12-20T16:00", "2026-12-21T16:00"),
        ("Fri", "2026-12-17T16:00", "2026-12-18T16:00"),
    ],
)
def test_dates_as_people_type_them_in_taipei(text, start, end):
    expected = tuple(datetime.fromisoformat(each + "Z") for each in (start, end))
    assert span(text, zone_named("Asia/Taipei"), NOW) == expected


@pytest.mark.parametrize("text", ["01/02/2026", "soon", "2026-02-30", "5", "10:00 CST", " ", "9" * 30])
def test_what_is_no_sure_date_is_refused(text):
    with pytest.raises(UsageError):
        span(text, UTC, NOW)
