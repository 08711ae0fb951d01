"""`station serve` in a process of its own, on a free loopback port."""

import contextlib
import subprocess
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from tests.harness import STATION


def get(url, **headers):
    """The status and the body, whatever the status."""
    request = Request(url, headers={name.replace("_", "-"): value for name, value in headers.items()})
    try:
        response = build_opener(ProxyHandler({})).open(request, timeout=300)
    except HTTPError as error:
        response = error
    with response:
        return response.status, response.read().decode("utf-8", "replace")


@contextlib.contextmanager
def served(*words, port=0):
    command = [*STATION, "serve", "--port", str(port), *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            assert url.startswith("http://127.0.0.1:"), url
            yield SimpleNamespace(url=url.removesuffix("/"), process=process)
        finally:
            process.terminate()
