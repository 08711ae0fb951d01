"""Steps that use every name that 0.2.0 added to `BoardTest`."""

from pathlib import Path

from sequences import BoardTest

SERIAL_AT = 128


def programme(test: BoardTest) -> None:
    serial = test.serial.encode()
    assert test.eeprom.write(SERIAL_AT, serial) is True
    test.record("eeprom.serial", test.eeprom.read(SERIAL_AT, len(serial)).decode())
    test.record("firmware", "1.4.2")
    test.record("remark", f'=batch {test.meta["batch"]}, "Zoë"\tsecond\nline')
    sensor = test.i2c(0x48)
    if sensor.is_present():
        sensor.write(bytes([0x01, 0x60]))
        sensor.read(bytes([0x00]), 2, retry=False)
    test.record("sensor.absent", not sensor.is_present())
    test.attach("image.bin", bytes(range(256)))
    test.attach("limits.csv", Path(__file__).with_name("what_if.csv"))


def inspect(test: BoardTest) -> None:
    test.record("tint", test.ask_choice("Which tint?", ["warm", "cool"]))
    test.record("luminance", test.ask_number("What does the light meter read?"))
    test.record("glass", test.ask_text("Scan the glass."))
    test.record("evenly_lit", test.ask("Is it evenly lit?"))
    test.record("power", 0.5)
