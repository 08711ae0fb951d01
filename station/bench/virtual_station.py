"""The one place that puts the virtual bench where the hardware would be."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from instruments.chips.eeprom import MODELS as EEPROMS
from instruments.person import Question
from instruments.virtual import Defect, Design, Settings, VirtualBench, VirtualPanel, defects, split_by_site
from sequences.product import Product

from ..errors import UsageError
from ..files.panel_fixture import RELEASED_PIN, PanelFixture
from ..files.station_file import DESK, REFERENCE, Connection, Instruments, StationFile
from .station import Station

__all__ = ["BENCHES", "Defect", "VirtualStation", "parse_settings"]

BENCHES = {
    "keysight": {
        "supply": "B2902A",
        "force": "B2902A",
        "dmm": "34461A",
        "switch": "DAQ970A",
        "pwm": "33500B",
    },
    "keithley": {"supply": "2450", "force": "2400", "dmm": "DMM6500", "switch": "34970A", "pwm": "33500B"},
    "desk": {"supply": "2450", "dmm": "34461A"},
}


def parse_settings(pairs: Iterable[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise UsageError(f"{pair!r} is not KEY=VALUE")
    return dict(pair.split("=", 1) for pair in pairs)


class VirtualStation(Station):
    """A station on the virtual bench.

    `bench` names a reference bench, or is a station file whose models and fixture figures it takes.
    """

    simulated = True

    def __init__(
        self,
        product: Product,
        settings: Mapping[str, object] | None = None,
        *,
        bench: str | StationFile = "keysight",
        seed: int = 0,
        real_clock: bool = False,
        name: str | None = None,
        timeout: float = 1.0,
    ) -> None:
        is_desk = not bench.instruments.switch if isinstance(bench, StationFile) else bench == "desk"
        reference = StationFile.load(DESK if is_desk else REFERENCE)
        if isinstance(bench, StationFile):
            models = {role: each.model.upper() for role, each in bench.instruments.by_role().items()}
            if any(each.driver for each in bench.instruments.by_role().values()):
                raise UsageError("the virtual bench has no emulator for a driver of your own")
            fixture = bench.fixture
        elif bench in BENCHES:
            models = BENCHES[bench]
            fixture = reference.fixture.model_copy(
                update={"force_series_ohms": 10.0 if bench == "keithley" else 0.0}
            )
        else:
            raise UsageError(f"the virtual benches are {', '.join(BENCHES)}, not {bench}")
        part, board = product.eeprom, product.board
        design = Design(
            models=models,
            strings=tuple(product.strings),
            address=product.address,
            leds_per_string=product.leds_per_string,
            eeprom=(EEPROMS[part.model.lower()][0] // 128, part.address) if part else None,
            force_series_ohms=fixture.force_series_ohms,
            shunt_ohms=dict.fromkeys(range(1, 5), fixture.shunt_ohms),
            timeout=timeout,
            farads={"bl_out": product.bl_out_capacitance},
            mains_hz=(bench if isinstance(bench, StationFile) else reference).mains_hz,
            chip=product.chip,
            present="board_present" in reference.pins,
            wired=tuple(reference.pins),
            own_leds=product.leds == "board",
            hwen_tied=product.hwen == "tied",
            pins=None if product.pins is None else tuple(product.pins),
            henries=product.inductance,
            nominal_farads=product.parts.farads,
            other_amps=(board.other_current[0], board.other_current[1]),
            pullup_ohms=board.pullup_ohms,
            pullup_volts=None if board.pullup_to == "vin" else board.pullup_to,
            fixture_pullup_ohms=fixture.pullup_ohms or None,
            led_amps=board.led_max_current,
            kelvin=fixture.kelvin,
            has_lid="lid" in reference.pins,
        )
        self._chip, self._given, self._shared_name = product.chip, dict(settings or {}), name
        # The next board's own defects, beside those given for all boards.
        self.next_board: Mapping[str, object] = {}
        self._site_count = product.panel.sites if product.panel and not is_desk else 0
        try:
            kind = VirtualPanel if self._site_count else VirtualBench
            self.virtual = kind(design, self._settings(), seed=seed, real_clock=real_clock)
        except ValueError as error:
            raise UsageError(str(error)) from None
        resources = self.virtual.resources
        connections = {
            role: Connection(
                model=models[role],
                address=address,
                channel=2 if role == "force" and address == resources["supply"] else 1,
                timeout=timeout,
            )
            for role, address in resources.items()
        }
        changes = {
            "name": name or "sim",
            "instruments": Instruments(**connections),
            "fixture": fixture.model_copy(update={"kelvin": self.virtual.kelvin}),
            "mains_hz": self.virtual.mains_hz,
        }
        changes["step_timeout"] = bench.step_timeout if isinstance(bench, StationFile) else None
        if self._site_count:
            changes["panel"] = PanelFixture.reference(self._site_count)
            changes["pins"] = {**reference.pins, "sites_released": RELEASED_PIN}
        super().__init__(reference.model_copy(update=changes), self.virtual.clock, self.virtual.usb)
        self._owned.callback(self.virtual.close)
        try:
            self._seat(dict.fromkeys(self.sites))
        except ValueError as error:
            self.virtual.close()
            raise UsageError(str(error)) from None
        if self.rack.leads:
            self.rack.leads.request = self._move_leads

    def _move_leads(self, question: Question, net: str | None) -> bool:
        person = self.rack.person
        if not self.virtual.in_force.on("leads.asked"):
            self.timeline.log("person", f"> {question.text}")
            person.keep(question, True)
        elif not person.ask(question):
            return False
        self.virtual.clip(net)
        return True

    def _keys(self, site: int | None) -> dict[str, object]:
        return split_by_site({**self.next_board, **self._given}, self._site_count)[site]

    def _settings(self, site: int | None = None) -> Settings:
        settings = Settings.parse(self._chip, self._keys(None) | self._keys(site))
        if (
            not self._site_count
            and max(settings.whole(f"relay.{key}") or 0 for key in ("stuck", "welded")) > 220
        ):
            raise ValueError("relay.stuck and relay.welded: only a panel fixture has relays past 220")
        return settings

    def _seat(self, serials: Mapping[int, str | None]) -> None:
        for site, serial in serials.items():
            assert isinstance(self.virtual, VirtualPanel)
            settings = self._settings(site)
            self.virtual.seat(site, serial, settings, Settings.parse(settings.chip, self._keys(site)))

    def _exclusive(self) -> list[str]:
        """Return what to lock. Each process has its own virtual bench, unless the user gives two one name."""
        return [f"virtual bench {self._shared_name}"] if self._shared_name else []

    def defects(self) -> list[Defect]:
        """Return every defect that assembly could cause on this product."""
        return defects(self.virtual.design)

    @contextlib.contextmanager
    def loaded(self, serials: Mapping[int, str]) -> Iterator[None]:
        assert isinstance(self.virtual, VirtualPanel)
        self._seat(serials)
        self.virtual.load()
        try:
            yield
        finally:
            self.virtual.unload()

    def insert(self, serial: str) -> None:
        if self.site and isinstance(self.virtual, VirtualPanel):
            self._seat({self.site: serial})
            self.virtual.begin(self.site)
        else:
            self.virtual.insert(serial, self._settings())

    def remove(self) -> dict[str, Any]:
        account = {"violations": self.virtual.violations, "safe": self.virtual.safe}
        self.virtual.remove()
        return account
