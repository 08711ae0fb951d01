from sequences import BoardTest


def night_mode(test: BoardTest) -> None:
    """The firmware's dimmest setting, 1 mA, which the operator also looks at."""
    test.chip.write_field("brt_lsb", 65 & 7)
    test.chip.write_field("brt_msb", 65 >> 3)
    test.chip.write_register(0x08, 0x17)
    test.bench.wait(0.01)
    test.record("night.current", test.bench.led_current(1))
    test.record("night.evenly_lit", test.ask("Is the panel evenly lit?"), "check the light guide")
