"""Words and shapes that are large enough to be read from a distance. A row is text, with # for the ink."""

import math
from collections.abc import Sequence
from functools import lru_cache

Polygon = tuple[tuple[float, float], ...]  # corners on a square of 10 by 10, with y downwards
Shape = tuple[Polygon, ...]  # a polygon inside another is a hole

INK = "#"
LETTER = 5  # the least width and height of a letter
_LETTERS = {
    "A": " ### |#   #|#####|#   #|#   #",
    "B": "#### |#   #|#### |#   #|#### ",
    "D": "#### |#   #|#   #|#   #|#### ",
    "E": "#####|#    |#### |#    |#####",
    "F": "#####|#    |#### |#    |#    ",
    "G": " ####|#    |#  ##|#   #| ### ",
    "H": "#   #|#   #|#####|#   #|#   #",
    "I": "#####|  #  |  #  |  #  |#####",
    "K": "#   #|#  # |###  |#  # |#   #",
    "L": "#    |#    |#    |#    |#####",
    "N": "#   #|##  #|# # #|#  ##|#   #",
    "O": " ### |#   #|#   #|#   #| ### ",
    "P": "#### |#   #|#### |#    |#    ",
    "R": "#### |#   #|#### |#  # |#   #",
    "S": " ####|#    | ### |    #|#### ",
    "T": "#####|  #  |  #  |  #  |  #  ",
    "U": "#   #|#   #|#   #|#   #| ### ",
    "W": "#   #|#   #|# # #|## ##|#   #",
    "Y": "#   #| # # |  #  |  #  |  #  ",
}
# Which of a letter's five columns get one cell more, when its width is not a multiple of five.
_WIDER = ((), (2,), (0, 4), (0, 2, 4), (0, 1, 3, 4))


def _box(left: float, top: float, right: float, bottom: float) -> Polygon:
    return (left, top), (right, top), (right, bottom), (left, bottom)


_CIRCLE = tuple((5 + 5 * math.cos(n * math.tau / 24), 5 + 5 * math.sin(n * math.tau / 24)) for n in range(24))
ARROW: Shape = (((3.5, 0), (6.5, 0), (6.5, 5), (10.4, 5), (5, 10.2), (-0.4, 5), (3.5, 5)),)
BOLT: Shape = (((4, 0), (8.5, 0), (6, 4), (9.5, 4), (2.5, 10.6), (4.2, 6), (1, 6)),)
TICK: Shape = (((0, 6), (1.5, 4.2), (3.6, 6.4), (8.6, 0), (10.4, 1.6), (3.6, 10.4)),)
CROSS: Shape = (
    (
        *((1.6, -0.2), (5, 3.2), (8.4, -0.2), (10.2, 1.6), (6.8, 5), (10.2, 8.4)),
        *((8.4, 10.2), (5, 6.8), (1.6, 10.2), (-0.2, 8.4), (3.2, 5), (-0.2, 1.6)),
    ),
)
PAUSE: Shape = (_box(1, 0, 4, 10), _box(6, 0, 9, 10))
EXCLAMATION: Shape = (_box(3.4, 0, 6.6, 6), _box(3.4, 8, 6.6, 10))
QUERY: Shape = (
    (
        (2, 0),
        (8, 0),
        (9, 2),
        (9, 4),
        (8, 6),
        (6, 6),
        (6, 7),
        (4, 7),
        (4, 4),
        (7, 4),
        (7, 2),
        (3, 2),
        (3, 3),
        (1, 3),
    ),
    _box(4, 8, 6, 10),
)
TRIANGLE: Shape = (((5, -0.8), (10.2, 10), (-0.2, 10)), _box(4.4, 3, 5.6, 7), _box(4.4, 8, 5.6, 9))
NO_ENTRY: Shape = (_CIRCLE, _box(1.4, 4, 8.6, 6))
EQUALS: Shape = (_box(0, 2, 10, 4), _box(0, 6, 10, 8))
SQUARE: Shape = (_box(1, 1.1, 9, 8.9),)
BAR: Shape = (_box(0, 4, 10, 6),)


def gap_between(letter_width: int) -> int:
    return letter_width // LETTER


def word_rows(word: str, letter_width: int, height: int) -> list[str]:
    """Return a word in letters of this size. The height is a multiple of five."""
    cells, more = divmod(letter_width, LETTER)
    widths = [cells + (column in _WIDER[more]) for column in range(LETTER)]

    def widened(row: str) -> str:
        return "".join(each * width for each, width in zip(row, widths, strict=True))

    rows = zip(*(_LETTERS[letter].split("|") for letter in word), strict=True)
    lines = [(" " * gap_between(letter_width)).join(map(widened, row)) for row in rows]
    return [line for line in lines for _ in range(height // LETTER)]


@lru_cache(maxsize=64)
def shape_rows(shape: Shape, height: int) -> Sequence[str]:
    """Return a shape in twice as many columns as rows, which makes a square on a terminal."""

    def row(y: float) -> str:
        crossings = [
            x1 + (y - y1) * (x2 - x1) / (y2 - y1)
            for polygon in shape
            for (x1, y1), (x2, y2) in zip(polygon, (*polygon[1:], polygon[0]), strict=True)
            if (y1 <= y) != (y2 <= y)
        ]
        centres = (5 * (column + 0.5) / height for column in range(2 * height))
        return "".join(INK if sum(each < x for each in crossings) % 2 else " " for x in centres)

    return tuple(row(10 * (line + 0.5) / height) for line in range(height))


def solid_ink(encoding: str) -> str:
    """Return the character that draws best without colour, in this encoding."""
    return "█" if encoding.startswith("utf") else INK
