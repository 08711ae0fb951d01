"""Many writers, migrations, and forwarding."""

import contextlib
import sqlite3
import subprocess
import time
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from db import connect, schema
from db.connect import Database, DatabaseTrouble
from db.queries import Filter, stream_runs
from db.store import Store
from tests.harness import STATION, json_lines, made_up, run_one, store_runs
from tests.postgres import PASSWORD

pytestmark = pytest.mark.creates_database


def everything(where):
    with Database(where).read() as connection:
        records = stream_runs(connection, Filter(), transcripts=True)
        return sorted(
            ((each.to_json(), each.transcript) for each in records), key=lambda each: each[0]["run_id"]
        )


def test_the_migration_makes_the_tables_that_the_code_uses(tmp_path):
    with Database(tmp_path / "r.db").connect_to_write() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": schema.VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []


def test_a_migration_first_makes_a_backup(tmp_path, monkeypatch):
    path = store_runs(tmp_path / "r.db", [made_up("A")])
    before = everything(path)
    with monkeypatch.context() as next_release:
        next_release.setattr(schema, "VERSION", "9999")
        next_release.setattr(
            connect, "_migrate", lambda connection: connection.exec_driver_sql("no such thing")
        )
        with pytest.raises(DatabaseTrouble):
            Store(path)
    (backup,) = tmp_path.glob("r.db.*.bak")
    assert everything(backup) == everything(path) == before


def test_a_reader_does_not_block_the_line(tmp_path):
    run_one("lm3630a", db=tmp_path / "r.db")
    with contextlib.closing(sqlite3.connect(tmp_path / "r.db")) as reader:
        unfinished = reader.execute("SELECT * FROM board_measurements")
        unfinished.fetchone()
        assert run_one("lm3630a", db=tmp_path / "r.db").outcome == "PASS"


@pytest.mark.slow
def test_eight_stations_on_one_new_file_lose_nothing_while_a_report_reads_it(cli):
    command = [*STATION, "run", "--sim", "--product", "lm3630a", "--db", "r.db", "--json"]
    stations = []
    for n in range(8):
        Path(f"{n}.in").write_text("".join(f"S{n}-{board}\n" for board in range(4)))
        with Path(f"{n}.in").open() as scans, Path(f"{n}.out").open("w") as out:
            stations.append(subprocess.Popen(command, stdin=scans, stdout=out))
    reports = []
    while any(each.poll() is None for each in stations):
        reports.append(cli("report --db r.db --out r.html").code)
        time.sleep(0.3)
    assert [each.returncode for each in stations] == [0] * 8
    assert set(reports) <= {0, 2}  # 2 until the first run is there
    shown = [record for n in range(8) for record in json_lines(Path(f"{n}.out").read_text())]
    assert len(shown) == 32
    assert [record for record, _ in everything("r.db")] == sorted(shown, key=lambda each: each["run_id"])


def test_sync_to_a_file_sends_finished_runs_once(cli):
    run_one("lm3630a", {"led1.open": 1}, db="r.db")
    with contextlib.closing(Store("r.db")) as store:
        live = made_up("LIVE", "RUNNING")
        store.start(live)
        assert "Forwarded 1 " in cli("sync --db r.db --to all.db").out
        live.outcome = "PASS"
        store.finish(live)
    assert "Forwarded 1 " in cli("sync --db r.db --to all.db").out
    assert "Forwarded 0 " in cli("sync --db r.db --to all.db").out
    assert everything("all.db") == everything("r.db")
    assert cli("sync --db r.db --to r.db").code == 2


@pytest.mark.slow
def test_eight_syncs_survive_a_server_crash_and_a_kill(cli, postgres):
    server, each_has = postgres.new_database(), 400
    sources = [
        store_runs(f"{n}.db", (made_up(f"S{n}-{k}", minute=k) for k in range(each_has))) for n in range(8)
    ]

    def wait_for(least):
        for _ in range(2400):
            with contextlib.suppress(DatabaseTrouble), Database(server).read() as connection:
                if (count := connection.exec_driver_sql("SELECT count(*) FROM runs").scalar()) >= least:
                    return count
            time.sleep(0.05)
        pytest.fail(f"{least} runs never arrived")

    with contextlib.ExitStack() as stack, Path("log").open("w") as log:

        def start(source):
            command = [*STATION, "sync", "--db", source, "--to", server, "--every", "0.2"]
            process = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            stack.callback(process.kill)
            stack.callback(process.wait, 60)
            stack.callback(process.terminate)
            return process

        syncs = [start(each) for each in sources]
        wait_for(100)
        syncs[0].kill()
        postgres.stop()
        time.sleep(0.5)
        postgres.start()
        start(sources[0])
        wait_for(8 * each_has)
    expected = sorted(
        (run for each in sources for run in everything(each)), key=lambda each: each[0]["run_id"]
    )
    assert everything(server) == expected
    assert "Trying again" in Path("log").read_text()
    assert PASSWORD not in Path("log").read_text()


def test_a_password_is_never_shown(cli, postgres):
    store_runs("r.db", [made_up("A")])
    url = postgres.new_database()
    for where in (
        url.replace(PASSWORD, f"{PASSWORD}x"),
        url.replace(PASSWORD, f"a@{PASSWORD}"),
        url.replace(f":{PASSWORD}", "") + f"x?password={PASSWORD}",
        url.replace("postgresql", "mysql"),
    ):
        for result in (cli("sync --db r.db --to", where), cli("yield --db", where)):
            assert result.code in (2, 3)
            assert PASSWORD not in result.out + result.err
    refused = cli("run --sim --product lm3630a --serial A --db", url)
    assert (refused.code, PASSWORD in refused.err) == (2, False)
