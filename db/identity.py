"""One identity for a board, however its serial and product were typed."""

import unicodedata
from typing import NamedTuple


def key_of(text: str) -> str:
    """The same for every spelling: upper or lower case, full-width or not, accents composed or not."""
    if text.isascii():
        return text.lower()
    visible = "".join(each for each in text if unicodedata.category(each) != "Cf")  # such as a joiner
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold())


class BoardKey(NamedTuple):
    """Names one board, or several whose serials are kept apart by their exact spelling."""

    serial_key: str
    product_key: str
    simulated: bool

    @classmethod
    def of(cls, serial: str, product: str, simulated: bool) -> "BoardKey":
        return cls(key_of(serial), key_of(product), simulated)
