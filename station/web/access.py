"""Who may read the dashboard: the Host header that a request must have, and the access token."""

import hmac
import ipaddress
import socket
from collections.abc import Iterable
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from ..errors import UsageError

TOKEN_VARIABLE = "STATION_DASHBOARD_TOKEN"
_SHORTEST_TOKEN = 16
_MAKE_ONE = 'python -c "import secrets; print(secrets.token_urlsafe())"'


def _ip_address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _ip_address(name)
    return address.is_loopback if address else name == "localhost"


def _name_in(host: str) -> str:
    """Return the name in a Host header, without its port, or "" if it is not a host."""
    try:
        parts = urlsplit(f"//{host}")
        return (parts.hostname or "").removesuffix(".") if parts.netloc == host and "@" not in host else ""
    except ValueError:
        return ""


@dataclass(frozen=True)
class Access:
    names: frozenset[str] = frozenset()  # by which it may be reached, besides those of loopback
    any_address: bool = False  # whether it may also be reached by any IP address
    token: str = field(default="", repr=False)

    @classmethod
    def of(cls, host: str, other_names: Iterable[str], token: str) -> "Access":
        """Return the rules for a server on this address. Raise if it needs a token and has none."""
        names = set()
        for each in other_names:
            if not (name := _name_in(each)):
                raise UsageError(f"--allow-host takes a name such as results.example, not {each!r}")
            names.add(name)
        is_local = _is_loopback(host.lower())
        if not is_local:
            own = socket.gethostname().lower()
            names |= {host.lower(), own, own.partition(".")[0]}
        if not token and any(not _is_loopback(each) for each in names):
            raise UsageError(
                "other computers could reach this dashboard, so it needs an access token. Put one in the "
                f"variable {TOKEN_VARIABLE}, or in a file for --token-file. To make one, run: {_MAKE_ONE}"
            )
        if token and not (len(token) >= _SHORTEST_TOKEN and token.isascii() and token.isprintable()):
            raise UsageError(
                f"the access token must be one line of at least {_SHORTEST_TOKEN} ASCII characters. "
                f"To make one, run: {_MAKE_ONE}"
            )
        return cls(frozenset(names), not is_local, token)

    def knows_host(self, header: str) -> bool:
        """Return whether this is one of the server's own names.

        A web site can point a name of its own at this computer, and so have a visitor's browser read the
        dashboard for it. It cannot do that with an IP address.
        """
        name = _name_in(header)
        return name in self.names or _is_loopback(name) or (self.any_address and bool(_ip_address(name)))

    def admits(self, token: str) -> bool:
        return not self.token or hmac.compare_digest(token.encode(errors="replace"), self.token.encode())
