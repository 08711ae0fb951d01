"""A single board, as the screens show it."""

from db.records import RunRecord

from ..console import run_text
from .states import State
from .view import View


class BoardView(View):
    shows_detail = True
    first_action = State.READY.action

    def details(self) -> list[str]:
        (result,) = self.results.values()
        if result.record is None:
            return [result.refusal]
        return [each.plain for each in run_text.explanation(result.record)]

    def print_result(self, record: RunRecord) -> None:
        run_text.print_verdict(record)

    def print_reason(self, record: RunRecord) -> None:
        run_text.print_explanation(record)
