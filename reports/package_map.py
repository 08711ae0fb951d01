"""The balls of a chip's package, and which of them a board's diagnosis names."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from db.records import Measurement

# Every release has written "ball E1", or "ball F3 and F4" for a net with two. Without that word, C4 or D1 is
# the designator of a part.
_NAMED = re.compile(r"\bball ([A-Z]\d+(?: and [A-Z]\d+)*)\b")


@dataclass(frozen=True)
class Package:
    """What a report must be told about a chip, since the database holds only its name."""

    chip: str
    nets: Mapping[str, str]  # by ball, such as "A1"
    pin_names: Mapping[str, str]  # by net, where the datasheet has another name for it
    built_in_steps: Collection[str]
    built_in_measurements: Collection[str]  # these keep their diagnoses in a user's step or lab test too


@dataclass(frozen=True)
class Ball:
    name: str
    row: int  # `row` and `column` count from 0 at A1
    column: int
    signal: str  # as the diagnoses call it
    pin_name: str  # as the datasheet calls it, or "" if that is the same
    is_suspect: bool


def suspect_balls(package: Package, failed: Iterable[Measurement]) -> list[str]:
    """Return the balls that the notes of these measurements name, in the order in which they name them.

    The note of a user's own measurement is left out, because a ball that it names may be another part's.
    """
    notes = (
        each.note
        for each in failed
        if each.step in package.built_in_steps or each.name in package.built_in_measurements
    )
    return list(dict.fromkeys(ball for note in notes for ball in _named_in(note, package.nets)))


def _named_in(note: str, nets: Mapping[str, str]) -> Iterator[str]:
    for found in _NAMED.findall(note):
        balls = found.split(" and ")
        if balls[0] in nets:
            yield from (each for each in balls if nets.get(each) == nets[balls[0]])


def balls_of(package: Package, suspects: Collection[str]) -> list[Ball]:
    return [
        Ball(
            name=name,
            row=ord(name[0]) - ord("A"),
            column=int(name[1:]) - 1,
            signal=net.upper(),
            pin_name=package.pin_names.get(net, ""),
            is_suspect=name in suspects,
        )
        for name, net in package.nets.items()
    ]
