"""The FT232H's driver, against a plain target on the emulated wires."""

from itertools import pairwise

import pytest

from instruments import StationFault
from instruments.drivers.ft232h import Ft232h
from instruments.errors import NoAcknowledge
from instruments.timeline import Timeline
from tests.harness import line

TARGET = 0x50


class Memory:
    """256 registers behind a pointer. It misses its address on the occasions in `deaf`."""

    shortest_hold = 0.6e-6

    def __init__(self):
        self.cells, self.pointer, self.writes = bytearray(range(256)), 0, []
        self.deaf, self.calls = set(), 0

    def select(self, address):
        self.calls, self.pointed = self.calls + 1, False
        return address == TARGET and self.calls not in self.deaf

    def take(self, byte):
        if self.pointed:
            self.writes.append((self.pointer, byte))
        else:
            self.pointer, self.pointed = byte, True
        return True

    def give(self):
        self.pointer += 1
        return self.cells[(self.pointer - 1) % 256]

    def stop(self):
        pass


@pytest.fixture
def wires(request):
    with line("lm36274") as runner:
        virtual, memory = runner.station.virtual, Memory()
        virtual.bus.attach([memory])
        adapter = Ft232h(
            Timeline(virtual.clock),
            serial="",
            outputs={0},
            hertz=getattr(request, "param", 400e3),
            latency_ms=1,
            backend=virtual.usb,
        )
        adapter.open()
        yield adapter, memory, virtual
        adapter.close()


def test_a_batch_is_one_exchange_and_a_long_one_is_split(wires, monkeypatch):
    adapter, memory, virtual = wires
    reads, bulk_read = [], virtual.usb.bulk_read
    monkeypatch.setattr(virtual.usb, "bulk_read", lambda *given: reads.append(1) or bulk_read(*given))
    adapter.write_many(TARGET, [b"\x01\x11", b"\x02\x22"])
    assert adapter.read_many(TARGET, [b"\x07", b"\xf0"], 2) == [b"\x07\x08", b"\xf0\xf1"]
    assert (memory.writes, len(reads)) == ([(1, 0x11), (2, 0x22)], 2)
    pointers = [bytes([each % 256]) for each in range(400)]
    assert adapter.read_many(TARGET, pointers) == pointers


def test_a_missed_write_is_repeated_with_all_after_it_so_the_last_word_stands(wires):
    adapter, memory, _ = wires
    memory.deaf = {2}
    adapter.write_many(TARGET, [b"\x01\x01", b"\x02\x02", b"\x02\x03"])
    assert memory.writes == [(1, 1), (2, 3), (2, 2), (2, 3)]
    assert adapter.timeline.retries == ["i2c: no acknowledge in transfer 50 > 02 02"]


@pytest.mark.parametrize("missed", [1, 2, 3])
def test_every_acknowledge_of_a_batch_is_checked(wires, missed):
    adapter, memory, _ = wires
    memory.deaf = {missed}
    with pytest.raises(NoAcknowledge, match=f"50 > 0{missed} 00"):
        adapter.write_many(TARGET, [b"\x01\x00", b"\x02\x00", b"\x03\x00"], repeatable=False)


@pytest.mark.parametrize("deaf", [{1}, {1, 2, 3}])
def test_a_read_from_a_stale_pointer_is_never_repeated_since_it_may_have_cleared_flags(wires, deaf):
    adapter, memory, _ = wires
    memory.deaf = deaf
    with pytest.raises(StationFault, match="another register was read") as caught:
        adapter.read_many(TARGET, [b"\x05", b"\x06"])
    assert not isinstance(caught.value, NoAcknowledge)
    assert adapter.timeline.retries == []


# NXP UM10204, Table 10, in µs: START hold, START set-up, STOP set-up, and bus free.
@pytest.mark.parametrize(
    ("wires", "least"), [(400e3, (0.6, 0.6, 0.6, 1.3)), (100e3, (4.0, 4.7, 4.0, 4.7))], indirect=["wires"]
)
def test_start_and_stop_keep_the_bus_specification(wires, least, monkeypatch):
    adapter, _, virtual = wires
    edges, drive = [(0.0, (True, True))], virtual.bus.drive

    def watch(scl, sda):
        if edges[-1][1] != (scl, sda):
            edges.append((virtual.clock.time * 1e6, (scl, sda)))
        drive(scl, sda)

    monkeypatch.setattr(virtual.bus, "drive", watch)
    adapter.read(TARGET, b"\x00", 1)
    assert virtual.violations == []
    adapter.read_many(TARGET, [b"\x00", b"\x01"])
    idle, between = (True, True), (True, False)
    spans = [(levels, end - start) for (start, levels), (end, _) in pairwise(edges)]
    hold, start_setup, stop_setup, free = least
    checked = 0
    for (before, _), (levels, span), (after, _) in zip(spans, spans[1:], spans[2:], strict=False):
        if levels == between and idle in (before, after):
            assert span >= (hold if before == idle else stop_setup)
        elif levels == idle and after == between:
            assert span >= (free if before == between else start_setup)
        else:
            continue
        checked += 1
    assert checked >= 12


def test_an_adapter_that_may_not_be_opened_does_not_hide_the_right_one(wires, monkeypatch):
    adapter, _, virtual = wires
    open_device = virtual.usb.open_device

    def only_ours(device):
        if device:
            raise PermissionError(13, "Access denied")
        return open_device(device)

    monkeypatch.setattr(virtual.usb, "enumerate_devices", lambda: [1, 0])
    monkeypatch.setattr(virtual.usb, "open_device", only_ours)
    adapter.open()
    assert adapter.probe(TARGET)
