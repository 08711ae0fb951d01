"""The dashboard on 100,000 boards: the time of each page, its memory, and what it costs a station.

The station stores 50 boards of 200 values in the served file, in turn with and without 20 clients of the line
page. They ask every 5 s, as the page does, or else without any pause. Give a path to keep the database.
"""

import json
import multiprocessing
import os
import sys
import tempfile
import threading
import time
import uuid
from pathlib import Path
from statistics import median

import psutil
from _large import load
from _workload import seconds_per_board

from tests.served import get, served

CLIENTS, ROUNDS = 20, 11
PAGES = (
    "/",
    "/?baseline-lot=L0",
    "/lots",
    "/lots/L3",
    "/measurements/led1.current.p200",
    "/measurements/led1.current.p200?lot=L3&by=station&last=10000",
    "/boards/SN5000",
    "/certificates/SN1",
    "/find?serial=SN77",
    "/api/status/SN5001",
    "/lots/L3?last=10000",
    "/lots?since=2000-01-01",
)
DOWNLOADS = ("/download?lot=L3&format=xlsx", "/download?lot=L3&format=csv")


def seconds_for(url):
    start = time.perf_counter()
    assert get(url)[0] == 200, url
    return round(time.perf_counter() - start, 2)


def clients(url, pause, stop, answers):
    os.nice(19)  # real clients are other computers

    def client(number):
        stop.wait(pause * number / CLIENTS)
        while not stop.is_set():
            assert get(url, X_Station_Refresh="1")[0] == 200
            with answers.get_lock():
                answers.value += 1
            stop.wait(pause)

    threads = [threading.Thread(target=client, args=[each]) for each in range(CLIENTS)]
    for each in threads:
        each.start()
    for each in threads:
        each.join()


def storing(db):
    """Six runs of 50 boards, which is longer than one refresh."""
    return sum(seconds_per_board(db, uuid.uuid4().hex[:8]) for _ in range(6)) / 6


def cost_to_a_station(db, url, pause):
    ratios, alone, answers = [], [], multiprocessing.Value("i", 0)
    for _ in range(ROUNDS):
        alone.append(storing(db))
        stop = multiprocessing.Event()
        process = multiprocessing.Process(target=clients, args=(url, pause, stop, answers))
        process.start()
        ratios.append(storing(db) / alone[-1])
        stop.set()
        process.join()
    return {
        "pause": pause,
        "ms_alone": round(1e3 * median(alone), 1),
        "ratio": round(median(ratios), 3),
        "range": [round(min(ratios), 2), round(max(ratios), 2)],
        "pages_served": answers.value,
    }


with tempfile.TemporaryDirectory() as folder:
    db = Path(sys.argv[1]) if sys.argv[1:] else Path(folder, "large.db")
    if not db.exists():
        load(db, 100_000)
    with served("--db", db) as server:
        for page in PAGES:
            first, *others = (seconds_for(server.url + page) for _ in range(6))
            megabytes = psutil.Process(server.process.pid).memory_info().rss // 10**6
            print(
                json.dumps({"page": page, "first": first, "median": median(others), "mb": megabytes}),
                flush=True,
            )
        for page in DOWNLOADS:
            print(json.dumps({"download": page, "seconds": seconds_for(server.url + page)}), flush=True)
        for pause in (5, 0):
            print(json.dumps(cost_to_a_station(db, server.url, pause)), flush=True)
        status = Path(f"/proc/{server.process.pid}/status").read_text()
        print(json.dumps({"peak_mb": int(status.partition("VmHWM:")[2].split()[0]) * 1024 // 10**6}))
