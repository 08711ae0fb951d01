"""One VISA connection, on which every message is answered and every answer is checked."""

import contextlib
import socket
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import pyvisa
from pyvisa.resources import MessageBasedResource

from ..errors import StationFault
from ..timeline import Timeline
from . import replies

_BROKEN = (pyvisa.Error, OSError, UnicodeError, replies.Garbled)
_POWER_ON = 128  # IEEE 488.2 event status bit
_QUERY_ERRORS = range(-499, -399)  # what an abandoned query leaves in the queue

Query = tuple[str, Callable[[str], Any]]


@dataclass(frozen=True)
class Identity:
    model: str
    serial: str
    text: str

    @classmethod
    def parse(cls, text: str) -> "Identity":
        fields = [field.strip() for field in text.split(",")]
        if len(fields) != 4 or not any(letter.isalpha() for letter in fields[0].replace("E", "")):
            raise replies.Garbled(f"{text[:60]!r} is not an identity")
        return cls(fields[1].upper().removeprefix("MODEL ").strip(), fields[2], text)


class Link:
    """Messages must be safe to send twice: one that fails is repeated once on a new connection."""

    def __init__(
        self,
        name: str,
        resource: str,
        timeline: Timeline,
        *,
        visa_library: str,
        timeout: float,
        termination: str,
    ) -> None:
        self.name = name
        self.resource = resource
        self.timeline = timeline
        self.identity: Identity | None = None
        self.was_reset = False
        self._visa_library = visa_library
        self._timeout_ms = round(timeout * 1000)
        self._termination = termination
        self._session: MessageBasedResource | None = None
        # False from sending a message until its reply is in, so whatever interrupts an exchange,
        # its late reply cannot be taken for the next one's.
        self._in_step = False

    def open(self) -> Identity:
        if self.identity is None:
            try:
                self.identity = self._connect()
            except _BROKEN as error:
                raise self._unreachable(error) from error
        return self.identity

    def close(self) -> None:
        self._disconnect()
        self.identity = None
        self.was_reset = False

    def ask_unchecked(self, query: str) -> str:
        """A query without the error check, for an instrument that may not be speaking SCPI."""
        try:
            return self._query(query)
        except _BROKEN as error:
            raise self._unreachable(error) from error

    def send(self, *parts: str | Query, account: str = "VISA") -> list[Any]:
        """Send commands and (query, parser) pairs as one message, and return the parsed answers.

        The error queue is read in the same message. So a write is never taken on trust: a dead
        link accepts one without complaint.
        """
        start = self.timeline.now()
        try:
            try:
                return self._exchange(parts)
            except _BROKEN as error:
                self.timeline.retry(self.name, _describe(error))
            try:
                return self._exchange(parts)
            except _BROKEN as error:
                raise self._unreachable(error) from error
        finally:
            self.timeline.charge(account, self.timeline.now() - start)

    def _exchange(self, parts: Sequence[str | Query]) -> list[Any]:
        if not self._in_step:
            self._reconnect()
        message = ";".join(part if isinstance(part, str) else part[0] for part in parts)
        reply = self._query(f"{message};:SYST:ERR?")
        self._in_step = False
        answers, code, text = replies.split(reply)
        if code:
            self._query("*CLS;*OPC?")
            raise self._rejected(code, text, message)
        parsers = [part[1] for part in parts if not isinstance(part, str)]
        if len(answers) != len(parsers):
            raise replies.Garbled(f"{len(answers)} answers to {len(parsers)} queries: {reply[:60]!r}")
        values = [parse(answer) for parse, answer in zip(parsers, answers, strict=True)]
        self._in_step = True
        return values

    def _query(self, message: str) -> str:
        if self._session is None:
            raise ConnectionError("not connected")
        self._in_step = False
        self.timeline.log(self.name, f"> {message}")
        reply = self._session.query(message).strip()
        self.timeline.log(self.name, f"< {reply}")
        self._in_step = True
        return reply

    def _connect(self) -> Identity:
        self._disconnect()
        try:
            session = pyvisa.ResourceManager(self._visa_library).open_resource(
                self.resource,
                open_timeout=self._timeout_ms,
                timeout=self._timeout_ms,
                read_termination=self._termination,
                write_termination=self._termination,
            )
        except Exception as error:  # pyvisa-py raises a bare Exception for a failed connection
            raise ConnectionError(str(error)) from error
        self._session = cast(MessageBasedResource, session)
        if self.resource.upper().endswith("::SOCKET"):
            _disable_nagle(self._session)  # and no clear(): on a closed socket it never returns
        else:
            with contextlib.suppress(pyvisa.Error, NotImplementedError):
                self._session.clear()
        reply = self._query("*IDN?")
        with contextlib.suppress(replies.Garbled):
            return Identity.parse(reply)
        # A serial line keeps a late reply across a reconnection, ahead of the identity.
        self._in_step = False
        identity = Identity.parse(self._session.read().strip())
        self._in_step = True
        return identity

    def _reconnect(self) -> None:
        identity = self._connect()
        if self.identity not in (None, identity):
            self.close()
            raise StationFault(f"{self.name} at {self.resource} is now another instrument: {identity.text}")
        status = replies.number(self._query("*ESR?"))
        _, code, text = replies.split(self._query(":SYST:ERR?"))
        self._query("*CLS;*OPC?")
        if int(status) & _POWER_ON and self.was_reset:
            self.was_reset = False
            raise StationFault(
                f"{self.name} at {self.resource} restarted and lost its settings: check its mains"
            )
        if code and code not in _QUERY_ERRORS:
            # An instrument drops the rest of a message that it cannot parse, error query included.
            raise self._rejected(code, text, "the last message")

    def _disconnect(self) -> None:
        session, self._session, self._in_step = self._session, None, False
        if session is not None:
            with contextlib.suppress(*_BROKEN):
                session.close()

    def _rejected(self, code: int, text: str, message: str) -> StationFault:
        return StationFault(f'{self.name} at {self.resource} reported error {code}, "{text}", for {message}')

    def _unreachable(self, error: Exception) -> StationFault:
        self._disconnect()
        return StationFault(
            f"{self.name} at {self.resource} does not answer properly ({_describe(error)}). Check that it is "
            "switched on, its cable, its address in the station file, and that no other program has it open."
        )


def _describe(error: Exception) -> str:
    if getattr(error, "error_code", None) == pyvisa.constants.StatusCode.error_timeout:
        return "no reply in time"
    if isinstance(error, UnicodeError):
        return "the reply is not ASCII"
    return getattr(error, "strerror", None) or str(error)


def _disable_nagle(session: MessageBasedResource) -> None:
    """pyvisa-py leaves Nagle on and rejects the VISA attribute for it. Vendor libraries turn it off."""
    backend = getattr(session.visalib, "sessions", {}).get(session.session)
    interface = getattr(backend, "interface", None)
    if isinstance(interface, socket.socket):
        interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
