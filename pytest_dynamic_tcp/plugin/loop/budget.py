"""`--tcp-budget`: when to start no more tests."""

from __future__ import annotations

from ...history.unpatched import Unpatched
from ..collection.planning import Plan
from ..options import Budget


class Deadline:
    """Counts from the first test. With no seconds it never comes."""

    def __init__(self, seconds: float | None = None) -> None:
        self.seconds = seconds
        self._end: float | None = None

    @classmethod
    def of(cls, budget: Budget | None, plan: Plan, workers: int = 1) -> Deadline:
        if budget is None:
            return cls()
        if not budget.is_share:
            return cls(budget.amount)
        expected = plan.expected_seconds
        # An estimate that is a little short must not make 100% leave tests out.
        if expected is None or budget.amount == 1:
            return cls()
        return cls(budget.amount * expected / workers)

    def start(self) -> None:
        if self._end is None and self.seconds is not None:
            self._end = Unpatched.clock() + self.seconds

    def left(self) -> float | None:
        return self.seconds if self._end is None else self._end - Unpatched.clock()

    def has_passed(self) -> bool:
        return self._end is not None and Unpatched.clock() >= self._end
