"""Serving the dashboard with Waitress, until a signal stops it."""

import contextlib
import logging
import socket
import sys
from collections.abc import Callable

import psutil
from waitress.server import create_server

from ..errors import UsageError
from ..signals import Aborted, Interrupts
from .app import Dashboard

_THREADS = 24  # most of them only wait for the one that makes the pages
_LONGEST_REQUEST = 16_384  # bytes of URL and headers. No request has a body


def serve(dashboard: Dashboard, host: str, port: int, announce: Callable[[str], None]) -> None:
    """Listen, give `announce` the URL, and serve."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        raise UsageError(f"the dashboard cannot listen on {host}, port {port}: {error}") from None
    _give_way_to_stations()
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns whenever a request has to wait
    with Interrupts() as interrupts, listener, contextlib.closing(dashboard):
        server = create_server(
            dashboard.app,
            sockets=[listener],
            threads=_THREADS,
            connection_limit=400,
            max_request_header_size=_LONGEST_REQUEST,
            max_request_body_size=1,
            ident="station",
        )
        shown = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        announce(f"http://{shown}:{listener.getsockname()[1]}/")
        with contextlib.suppress(Aborted), interrupts.allowed():
            server.run()


def _give_way_to_stations() -> None:
    """Lower this process's priority, so that a station on the same computer gets the processor first."""
    with contextlib.suppress(psutil.Error):  # it may be lower already
        if sys.platform == "win32":
            psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
        else:
            psutil.Process().nice(10)
