from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from db.read_only import ReadOnlyDatabase
from station.web.app import Dashboard
from tests.harness import START, store_runs
from tests.pages import Page


@pytest.fixture
def site_of(cli):
    """Makes a dashboard in this process, with ways to fill its database and to ask the commands."""
    made = []

    def make(where="r.db", **settings):
        made.append(Dashboard(ReadOnlyDatabase(where), **settings))
        client = made[-1].app.test_client()

        def page(url, code=200):
            response = client.get(url, follow_redirects=True)
            assert response.status_code == code, (url, Page(response.text).text)
            return Page(response.text)

        return SimpleNamespace(
            where=where,
            client=client,
            get=client.get,
            page=page,
            add=lambda records: store_runs(where, records),
            run=cli,
            ask=lambda words, *more: cli(words, *more, "--db", where),
            now=(datetime.now(UTC) - START).total_seconds() / 60,  # as `made_up` counts minutes
        )

    yield make
    for each in made:
        each.close()


@pytest.fixture(params=["sqlite", "postgres"])
def site(request, site_of):
    return site_of(
        "r.db" if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()
    )
