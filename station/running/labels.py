"""Serial numbers as scanners send them, and the other short texts that go into a record."""

import re
from typing import TYPE_CHECKING

from ..errors import UsageError

if TYPE_CHECKING:  # queries use labels too, and need no drivers
    from sequences.product import Product

LONGEST = 100
# Padding includes what scanners frame a code with: STX, ETX, GS and the like.
_PADDING = "".join(map(chr, range(33))).replace("\x1b", "") + "\x7f\xa0\ufeff"
_SYMBOLOGY = re.compile(r"^\][A-Za-z][0-9A-Za-z]")  # ISO/IEC 15424


def label(what: str, text: str) -> str:
    text = text.strip(_PADDING)
    if len(text) > LONGEST:
        raise UsageError(f"the {what} is longer than the limit of {LONGEST} characters")
    refusal = UsageError(f"the {what} {text!r} holds a control character, or is not UTF-8")
    if "\ufffd" in text:
        raise refusal
    if text.isprintable():
        return text
    from sequences.validation import Invalid, printable  # which loads the drivers

    try:
        return printable(text).strip()
    except Invalid:
        raise refusal from None


def scanned_serial(scanned: str) -> str:
    """Without what a scanner adds. Every command that takes a serial reads it so."""
    return label("serial", _SYMBOLOGY.sub("", scanned.strip(_PADDING)))


def serial_for(product: "Product", scanned: str) -> str:
    from sequences.validation import Invalid, full_match

    serial = scanned_serial(scanned)
    if not serial:
        raise UsageError("the serial is empty")
    try:
        groups = full_match(product.serial_pattern, serial)
    except Invalid as error:
        raise UsageError(f"the serial_pattern of {product.name}: {error}") from None
    if groups is None:
        raise UsageError(f"{serial} is not a serial of {product.name}, which match {product.serial_pattern}")
    return serial
