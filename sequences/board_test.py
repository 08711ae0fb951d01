"""What a user's own step is handed. Every name here is public: docs/extending.md describes them."""

from instruments import Bench, Chip

from .step import Trial, Value


class BoardTest:
    """One board in the fixture."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self.bench = Bench(trial.bench)
        self.chip = Chip(trial.chip)
        self.serial = trial.serial

    def record(self, name: str, value: Value, note: str = "") -> bool:
        """Judge and keep a declared measurement. Returns False if it failed; `note` then says why."""
        return self._trial.record(name, value, note)

    def ask(self, question: str) -> bool:
        """Put a yes/no question to the operator."""
        return self._trial.ask(question)
