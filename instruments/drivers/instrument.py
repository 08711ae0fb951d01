"""The base of every SCPI driver. It checks the identity, resets, and skips settings already sent."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from typing import Any, ClassVar

from ..errors import Refused
from . import replies
from .link import Link, Query

COMPLETE: Query = ("*OPC?", replies.flag)


class Instrument(ABC):
    models: ClassVar[tuple[str, ...]]  # as *IDN? names them
    switchable_language: ClassVar[bool] = False
    has_rear_terminals: ClassVar[bool] = False
    flow_control: ClassVar[str | None] = None  # the factory setting of its serial port

    def __init__(self, link: Link, *, channel: int = 1, line_hz: float = 50.0) -> None:
        self.link = link
        self.role = link.name  # each channel of an instrument has its own role
        self.terminals: str | None = None  # "front" or "rear", if the station file says
        self.operations: Counter[str] = Counter()  # relay operations since they were last collected
        self.channel = channel
        self.line_hz = line_hz
        self.model = self.models[0]
        self._settings: dict[str, str] = {}

    def open(self) -> None:
        """Connect, check that it is the right instrument, and put it in a known state."""
        identity = self.link.open()
        where = f"{self.role} at {self.link.resource}"
        if identity.model not in self.models:
            raise Refused(
                f"{where} is a {identity.model}, but the station file says {' or '.join(self.models)}. "
                "Correct its address or its model."
            )
        self.model = identity.model
        if self.switchable_language and (language := self.link.ask_unchecked("*LANG?")) != "SCPI":
            raise Refused(f"{where} is in {language} mode. Send it *LANG SCPI, then switch it off and on.")
        if not self.link.was_reset:  # two channels of one instrument share a link
            self.link.send("*CLS", "*RST", COMPLETE)
            self.link.was_reset = True
        self.forget()
        self.configure()

    @abstractmethod
    def configure(self) -> None:
        """Send the settings that hold for as long as the instrument is open."""

    def forget(self) -> None:
        """Forget which settings were sent, so that each is sent again when it is next needed."""
        self._settings.clear()

    def apply(self, settings: Mapping[str, object], *then: str | Query, account: str = "VISA") -> list[Any]:
        """Send the settings that have changed, followed by `then`, in one message. Return the answers."""
        wanted = {
            header: f"{value:.9g}" if isinstance(value, float) else str(value)
            for header, value in settings.items()
        }
        changed = {header: text for header, text in wanted.items() if self._settings.get(header) != text}
        if not changed and not then:
            return []
        for header in changed:  # unknown until the instrument confirms
            self._settings.pop(header, None)
        answers = self.link.send(
            *(f"{header} {text}" for header, text in changed.items()), *then, account=account
        )
        self._settings.update(changed)
        return answers

    def _charge_aperture(self, seconds: float) -> None:
        self.link.timeline.charge("apertures", seconds)
        self.link.timeline.charge("VISA", -seconds)
