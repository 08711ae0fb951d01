"""The virtual bench's own log of what would have harmed real hardware."""


class Referee:
    def __init__(self) -> None:
        self._log: dict[str, str] = {}

    def report(self, what: str, detail: str = "") -> None:
        """Each kind of violation is logged once, however long it lasts."""
        self._log.setdefault(what, what + detail)

    def clear(self) -> None:
        self._log.clear()

    @property
    def violations(self) -> list[str]:
        return list(self._log.values())
