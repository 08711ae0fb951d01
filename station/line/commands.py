"""Telling a command at the operator's prompt, such as /lot L2, from a serial."""

import re
from typing import NamedTuple

_FOR_ANY = ("lot", "operator", "quit")
_FOR_PANELS = ("skip", "retest", "clear")
_COMMAND = re.compile(r"/\s*([^\W\d]*)[\s=:]*(.*)", re.DOTALL)
# What people type when they mean a command. None of these is ever tested as a board.
_QUIT = re.compile(r"quit|exit", re.IGNORECASE)
_WITHOUT_SLASH = re.compile(
    r"help|\?|stop|retest|clear|skip[ ,\d]*|(lot|operator)([\s=:].*)?|\\.*", re.IGNORECASE
)


class Command(NamedTuple):
    name: str  # in lower case, without its slash. It may be one that does not exist
    argument: str = ""


def read_command(text: str) -> Command | None:
    """Return the command that a line looks like, or None if it is to be taken for a label."""
    if found := _COMMAND.fullmatch(text):
        return Command(found[1].lower(), found[2])
    if _QUIT.fullmatch(text):
        return Command("quit")
    return Command("") if _WITHOUT_SLASH.fullmatch(text) else None


def is_command(text: str, *, for_panel: bool = True) -> bool:
    """Return whether a line is a command that exists, with its slash."""
    found = read_command(text) if text.startswith("/") else None
    return bool(found and found.name in (*_FOR_ANY, *(_FOR_PANELS if for_panel else ())))
