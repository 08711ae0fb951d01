"""One identity for a board, however its serial and product were typed."""

import unicodedata
from typing import NamedTuple


def key_of(text: str) -> str:
    """Return a key that is the same for every spelling of the text.

    Case, full-width forms and the way in which accents are composed make no difference.
    """
    if text.isascii():
        return text.lower()
    visible = "".join(each for each in text if unicodedata.category(each) != "Cf")  # such as a joiner
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold())


class BoardKey(NamedTuple):
    """The key of one board. Boards whose serials differ only in their exact spelling share a key."""

    serial_key: str
    product_key: str
    simulated: bool

    @classmethod
    def of(cls, serial: str, product: str, simulated: bool) -> "BoardKey":
        return cls(key_of(serial), key_of(product), simulated)
