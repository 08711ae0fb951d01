"""What can go wrong on the station's side. None of these says anything about a board."""


class StationFault(Exception):
    """An instrument, the adapter or the fixture failed, so the station cannot decide."""


class Refused(StationFault):
    """A request was not carried out: it is beyond an absolute maximum or what the bench can do."""


class Unequipped(Refused):
    """This bench lacks the instrument, relay or pin for a request that another bench could serve."""


class MissedTransfer(StationFault):
    """Part of an I²C transfer went unanswered."""


class NoAcknowledge(MissedTransfer):
    """Nothing answered an I²C transfer."""


class Unsafe(StationFault):
    """A source could not be confirmed off."""

    def __init__(self, problems: list[str]) -> None:
        super().__init__(
            "THE BENCH MAY STILL BE POWERED. Switch its sources off by hand before you touch the board.\n"
            + "\n".join(dict.fromkeys(problems))
        )
