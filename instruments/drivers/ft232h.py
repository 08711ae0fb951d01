"""The FT232H adapter: I²C on AD0 to AD2, and GPIO on the AC pins."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import usb.core
import usb.util
from pyftdi.i2c import I2cController, I2cNackError
from pyftdi.usbtools import UsbToolsError

from ..errors import NoAcknowledge, StationFault
from ..timeline import Timeline

_VENDOR, _PRODUCT = 0x0403, 0x6014
_ALL_GPIO = 0xFFF8  # pyftdi forgets any pin left out of a set_direction
_SCL, _SDA_OUT, _SDA_IN = 1, 2, 4
_SET_LOW, _READ_LOW, _SEND_NOW = 0x80, 0x81, 0x87
_LONGEST_READ = 24  # a longer one takes a path in pyftdi that can loop for ever
_USB_ERRORS = (OSError, UsbToolsError, ValueError, NotImplementedError)

logging.getLogger("pyftdi").addHandler(logging.NullHandler())


class _ShortRead(OSError):
    """pyftdi returns what it has, without complaint, when data is late."""


def libusb_backend() -> Any:
    import libusb_package

    backend = libusb_package.get_libusb1_backend()
    if backend is None:
        raise StationFault("libusb could not be loaded: reinstall the libusb-package package")
    return backend


class Ft232h:
    """Pins are numbered as AC0 to AC7. `backend` is a pyusb backend; None means libusb."""

    def __init__(
        self,
        timeline: Timeline,
        *,
        serial: str,
        outputs: set[int],
        hertz: float,
        latency_ms: int,
        backend: Any,
    ) -> None:
        self.timeline = timeline
        self.serial = serial
        self._outputs = sum(0x100 << pin for pin in outputs)
        self._options = {"frequency": hertz, "latency": latency_ms}
        self._backend = backend
        self._device: Any = None
        self._controller: Any = None
        self._levels = 0
        self._in_step = True

    @property
    def is_open(self) -> bool:
        return self._controller is not None

    def open(self) -> None:
        """Connect with every output low."""
        self.close()
        with self._talking(opening=True):
            self._device = self._find()
            # A reused controller drives its old outputs high, and configure's own pin options are faulty.
            self._controller = I2cController()
            self._controller.set_retry_count(1)  # its retries are silent, and repeat read-to-clear
            self._controller.configure(self._device, **self._options)
            self._controller.set_gpio_direction(_ALL_GPIO, self._outputs)
            self._levels = 0
            self._controller.write_gpio(0)

    def close(self) -> None:
        controller, device, self._controller, self._device = self._controller, self._device, None, None
        self._in_step = True
        if controller is not None:
            with contextlib.suppress(*_USB_ERRORS):
                controller.close()
        if device is not None:
            with contextlib.suppress(*_USB_ERRORS):
                usb.util.dispose_resources(device)

    def _find(self) -> Any:
        backend = self._backend or libusb_backend()
        found = list(usb.core.find(find_all=True, idVendor=_VENDOR, idProduct=_PRODUCT, backend=backend))
        matching = [device for device in found if self.serial in ("", device.serial_number or "")]
        if len(matching) != 1:
            serials = ", ".join(str(device.serial_number) for device in found) or "none"
            raise OSError(f"{len(matching)} adapters match; serial numbers seen: {serials}")
        self.serial = matching[0].serial_number or ""
        return matching[0]

    @contextlib.contextmanager
    def _talking(self, opening: bool = False) -> Iterator[None]:
        start = self.timeline.now()
        try:
            if not opening and self._controller is None:
                raise OSError("it is not connected")
            if not self._in_step:  # a stale byte would shift every later reply
                self._controller.flush()
            self._in_step = False
            yield
            self._in_step = True
        except (I2cNackError, _ShortRead):
            raise
        except _USB_ERRORS as error:
            self.close()
            self.timeline.log("i2c", f"! {error}")
            raise StationFault(
                f"the FT232H adapter {self.serial or '(any serial number)'} failed: {error}. "
                "Check its USB cable, its serial number in the station file, and the udev rule (Linux) or "
                "Zadig driver (Windows)."
            ) from error
        finally:
            self.timeline.charge("I2C", self.timeline.now() - start)

    def set_pins(self, levels: dict[int, bool]) -> None:
        word = self._levels
        for pin, high in levels.items():
            word = word | 0x100 << pin if high else word & ~(0x100 << pin)
        with self._talking():
            self._controller.write_gpio(word)
        self._levels = word
        self.timeline.log("gpio", f"AC = {word >> 8:08b}")

    def read_pin(self, pin: int) -> bool:
        with self._talking():
            return bool(self._controller.read_gpio(with_output=True) & 0x100 << pin)

    def idle_levels(self) -> tuple[bool, bool]:
        """(SCL, SDA) with both released. A stuck SDA would otherwise ACK everything and read as zeros."""
        # A GPIO write copies a low line back out, so let go of both first.
        return self._pulse([_SCL | _SDA_OUT])

    def clear_bus(self) -> tuple[bool, bool]:
        """Nine clocks and a STOP free a target that is stuck inside a byte."""
        return self._pulse([_SDA_OUT, _SCL | _SDA_OUT] * 9 + [0, _SCL, _SCL | _SDA_OUT])

    def _pulse(self, states: list[int]) -> tuple[bool, bool]:
        # Each state is repeated to last about 5 µs.
        commands = b"".join(bytes([_SET_LOW, state, _SCL | _SDA_OUT]) * 10 for state in states)
        with self._talking():
            self._controller.ftdi.write_data(commands + bytes([_READ_LOW, _SEND_NOW]))
            reply = self._controller.ftdi.read_data_bytes(1, 4)
            if len(reply) != 1:
                raise OSError("no reply to a pin read")
        self.timeline.log("i2c", f"idle SCL={reply[0] & _SCL} SDA={(reply[0] & _SDA_IN) >> 2}")
        return bool(reply[0] & _SCL), bool(reply[0] & _SDA_IN)

    def probe(self, address: int) -> bool:
        with self._talking():
            # Polling with a read address would consume a read-to-clear register.
            present = bool(self._controller.poll(address, write=True))
        self.timeline.log("i2c", f"{address:02X} {'ACK' if present else 'NACK'}")
        return present

    def write(self, address: int, data: bytes, *, repeatable: bool = True) -> None:
        self._transfer(address, data, 0, repeatable)

    def read(self, address: int, pointer: bytes, count: int, *, repeatable: bool = True) -> bytes:
        if not 0 < count <= _LONGEST_READ:
            raise ValueError(f"a read is 1 to {_LONGEST_READ} bytes, not {count}")
        return self._transfer(address, pointer, count, repeatable)

    def _transfer(self, address: int, out: bytes, count: int, repeatable: bool) -> bytes:
        what = f"{address:02X} > {out.hex(' ')}"
        try:
            with self._talking():
                if count:
                    data = bytes(self._controller.exchange(address, out, count))
                else:
                    self._controller.write(address, out)
                    data = b""
                if len(data) != count:
                    raise _ShortRead(f"{len(data)} of {count} bytes came back")
        except (I2cNackError, _ShortRead) as error:
            nack = isinstance(error, I2cNackError)
            cause = f"{'no acknowledge' if nack else error} in transfer {what}"
            if repeatable:
                self.timeline.retry("i2c", cause)
                return self._transfer(address, out, count, repeatable=False)
            self.timeline.log("i2c", f"! {cause}")
            raise (NoAcknowledge if nack else StationFault)(
                f"I2C: {cause}. Check the board's seating, the pull-ups and the adapter's latency setting."
            ) from error
        self.timeline.log("i2c", f"{what} < {data.hex(' ')}" if count else what)
        return data
