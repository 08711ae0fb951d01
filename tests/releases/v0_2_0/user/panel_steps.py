import signal

from instruments import Bench, Chip
from sequences import BoardTest


def night_mode(test: BoardTest) -> None:
    assert isinstance(test.bench, Bench) and isinstance(test.chip, Chip)
    test.chip.write_field("brt_lsb", 65 & 7)
    test.chip.write_field("brt_msb", 65 >> 3)
    test.chip.write_register(0x08, 0x11)
    test.bench.wait(0.1)
    amps = test.bench.led_current(1)
    assert test.record("night.current", amps) is True
    test.record("night.power", amps.value * test.bench.voltage("bl_out").value)
    test.record("night.evenly_lit", test.ask("Is the panel evenly lit?"), note="check the light guide")
    test.record("night.labelled", test.serial.startswith("PN"))


def press_ctrl_c(test: BoardTest) -> None:
    signal.raise_signal(signal.SIGINT)
    test.bench.wait(0.1)
