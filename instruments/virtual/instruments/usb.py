"""A pyusb backend with one FT232H on it."""

import errno
from array import array
from threading import RLock
from types import SimpleNamespace
from typing import Any

from usb.backend import IBackend
from usb.core import USBError

from .. import timing
from ..timing import BenchClock
from .mpsse import Mpsse

SERIAL = "SIMFT232H"
_STRINGS = ("FTDI", "Single RS232-HS", SERIAL)
_STATUS = b"\x32\x60"
_GET_DESCRIPTOR, _RESET, _SET_LATENCY, _SET_BIT_MODE = 0x06, 0x00, 0x09, 0x0B


def _descriptor(**fields: object) -> SimpleNamespace:
    return SimpleNamespace(bLength=0, bDescriptorType=0, extra_descriptors=[], **fields)


class UsbBackend(IBackend):  # type: ignore[misc]
    def __init__(self, engine: Mpsse, clock: BenchClock, lock: RLock) -> None:
        self._engine = engine
        self._clock = clock
        self._lock = lock
        self.plugged = True
        self.late_reads = 0  # how many more reads return nothing although data is waiting
        self.late_after = 0  # how many bytes are delivered before those empty reads begin
        self._handle = 0
        self._latency = 0.016

    def unplug(self) -> None:
        self.plugged = False
        self._handle += 1
        self._engine.purge()  # the engine runs no more of the commands that it was sent

    def _check(self, handle: int) -> None:
        self._clock.now()
        self._clock.spend_about(timing.USB_TRANSFER)
        if not self.plugged or handle != self._handle:
            raise USBError("No such device (it may have been disconnected)", errno=errno.ENODEV)

    def enumerate_devices(self) -> list[int]:
        return [0] if self.plugged else []

    def get_device_descriptor(self, dev: int) -> SimpleNamespace:
        return _descriptor(
            **dict.fromkeys(("bDeviceClass", "bDeviceSubClass", "bDeviceProtocol"), 0),
            **dict.fromkeys(("bNumConfigurations", "address", "bus", "port_number", "iManufacturer"), 1),
            iProduct=2,
            iSerialNumber=3,
            bcdUSB=0x200,
            bMaxPacketSize0=64,
            idVendor=0x0403,
            idProduct=0x6014,
            bcdDevice=0x0900,
            port_numbers=(1,),
            speed=3,
        )

    def get_configuration_descriptor(self, dev: int, config: int) -> SimpleNamespace:
        return _descriptor(
            wTotalLength=32,
            bNumInterfaces=1,
            bConfigurationValue=1,
            iConfiguration=0,
            bmAttributes=0x80,
            bMaxPower=45,
        )

    def get_interface_descriptor(self, dev: int, intf: int, alt: int, config: int) -> SimpleNamespace:
        if intf or alt:
            raise IndexError("no such interface")
        classes = dict.fromkeys(("bInterfaceClass", "bInterfaceSubClass", "bInterfaceProtocol"), 0xFF)
        return _descriptor(bInterfaceNumber=0, bAlternateSetting=0, bNumEndpoints=2, iInterface=2, **classes)

    def get_endpoint_descriptor(self, dev: int, ep: int, intf: int, alt: int, config: int) -> SimpleNamespace:
        return _descriptor(
            bEndpointAddress=(0x81, 0x02)[ep],
            bmAttributes=2,
            wMaxPacketSize=512,
            bInterval=0,
            bRefresh=0,
            bSynchAddress=0,
        )

    def open_device(self, dev: int) -> int:
        return self._handle

    def get_configuration(self, dev_handle: int) -> int:
        return 1

    def _accept(self, *_: Any) -> None:
        pass

    close_device = set_configuration = claim_interface = release_interface = _accept

    def ctrl_transfer(
        self,
        dev_handle: int,
        kind: int,
        request: int,
        value: int,
        index: int,
        data: "array[int]",
        timeout: int,
    ) -> int:
        with self._lock:
            self._check(dev_handle)
            if kind == 0x80 and request == _GET_DESCRIPTOR:
                text = _STRINGS[(value & 0xFF) - 1].encode("utf-16-le") if value & 0xFF else b"\x09\x04"
                return _fill(data, bytes([len(text) + 2, 3]) + text)
            if request == _RESET:
                self._engine.purge()
                self.late_reads = 0
            elif request == _SET_LATENCY:
                self._latency = value / 1000
            elif request == _SET_BIT_MODE:
                self._engine.reset()
            return 0

    def bulk_write(self, dev_handle: int, ep: int, intf: int, data: "array[int]", timeout: int) -> int:
        with self._lock:
            self._check(dev_handle)
            self._engine.write(data.tobytes())
            if not self.plugged:
                self._engine.reset()
            return len(data)

    def bulk_read(self, dev_handle: int, ep: int, intf: int, buff: "array[int]", timeout: int) -> int:
        with self._lock:
            self._check(dev_handle)
            waiting = self._engine.received
            late = bool(waiting and self.late_reads and not self.late_after)
            self.late_reads -= late
            payload = b"" if late else bytes(waiting[: self.late_after or 510])
            self.late_after = max(0, self.late_after - len(payload))
            del waiting[: len(payload)]
            if not payload:  # the chip holds an empty reply until its latency timer runs out
                self._clock.spend(self._latency)
            self._clock.pace()
            return _fill(buff, _STATUS + payload)


def _fill(buffer: "array[int]", data: bytes) -> int:
    data = data[: len(buffer)]
    buffer[: len(data)] = array("B", data)
    return len(data)
