"""The dashboard."""

import os
from datetime import timedelta
from pathlib import Path
from typing import Annotated

from typer import Option

from ..errors import UsageError
from .options import text
from .selecting import BaselineOptions, Shifts, Source, Zone


def serve(
    source: Source,
    baseline: BaselineOptions,
    host: Annotated[
        str, text("The address to listen on. Default: 127.0.0.1. Any other needs a token.", "ADDRESS")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes a free one.")] = 8000,
    token_file: Annotated[
        Path | None, text("Holds the access token, in place of STATION_DASHBOARD_TOKEN.", "FILE")
    ] = None,
    allow_host: Annotated[
        list[str] | None, text("Another name for this server, as a proxy's; may be repeated.", "NAME")
    ] = None,
    tz: Zone = None,
    shifts: Shifts = None,
    quiet_minutes: Annotated[
        float, Option(min=0.01, max=10**6, metavar="N", help="A station with no run for this long is quiet.")
    ] = 15,
) -> None:
    """Serve a read-only dashboard of the results."""
    from db.read_only import ReadOnlyDatabase

    from ..web import server
    from ..web.access import TOKEN_VARIABLE, Access
    from ..web.address import Address
    from ..web.app import Dashboard

    token = _token_in(token_file) if token_file else os.environ.get(TOKEN_VARIABLE, "").strip()
    defaults = {name.replace("_", "-"): value for name, value in vars(baseline).items()}
    defaults |= {"tz": tz, "shifts": shifts, "sim": None if source.sim is None else str(int(source.sim))}
    Address.of((), defaults)  # so that a bad flag is refused now, and not by every page
    dashboard = Dashboard(
        ReadOnlyDatabase(source.location()),
        Access.of(host, allow_host or (), token),
        defaults,
        is_real_station=source.config is not None,
        quiet_after=timedelta(minutes=quiet_minutes),
    )
    server.serve(dashboard, host, port, lambda url: print(url, flush=True))


def _token_in(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(4096)
    except OSError as error:
        raise UsageError(f"the token file {path} cannot be read: {error.strerror}") from None
    is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")  # as Windows PowerShell's > writes it
    if token := content.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").strip():
        return token
    raise UsageError(f"the token file {path} is empty")
