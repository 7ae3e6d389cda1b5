"""The choices that decide an order."""

from collections.abc import Mapping
from enum import Enum
from typing import Any, Final, Literal, NamedTuple

AUTO: Final = "auto"


class Scheduler(str, Enum):
    ADAPTIVE = "adaptive"
    CP = "cp"
    NONE = "none"


class Static(str, Enum):
    LEARNED = "learned"
    COLLECTED = "collected"
    RECENT_FAILURE = "recent-failure"
    FASTEST = "fastest"
    RANDOM = "random"
    GIVEN = "given"  # Scores from outside: a user's hook, or `evaluate`'s optimal and worst orders.


class Objective(str, Enum):
    TIME = "time"
    COUNT = "count"


class Strategy(NamedTuple):
    """None for `k` or `history_length` is the scheduler's own default."""

    static: Static = Static.LEARNED
    scheduler: Scheduler = Scheduler.ADAPTIVE
    objective: Objective = Objective.TIME
    k: float | Literal["auto"] | None = None
    history_length: int | Literal["auto"] | None = None
    seed: int = 0
    budgeted: bool = False
    """Time is short, so tests that earlier budgets left out gain priority."""

    @property
    def weighs_time(self) -> bool:
        """Whether a test's chance to fail is divided by its duration."""
        return self.static is Static.LEARNED and self.objective is Objective.TIME

    @property
    def self_tuning(self) -> bool:
        return self.scheduler is Scheduler.CP and AUTO in (self.k, self.history_length)

    @property
    def is_default(self) -> bool:
        return self.static is Static.LEARNED and self.scheduler is Scheduler.ADAPTIVE

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Strategy":
        """The inverse of `_asdict`, after a trip through JSON. What is missing has its default."""
        enums = {"static": Static, "scheduler": Scheduler, "objective": Objective}
        known = {name: settings[name] for name in cls._fields if name in settings}
        return cls(
            **known | {name: enum(known[name]) for name, enum in enums.items() if name in known}
        )


def parse_k(text: str) -> float | Literal["auto"]:
    if text == AUTO:
        return AUTO
    if not 0 <= float(text) <= 1e6:
        raise ValueError(text)
    return float(text)


def parse_history_length(text: str) -> int | Literal["auto"]:
    if text == AUTO:
        return AUTO
    if not 1 <= int(text) <= 1e9:
        raise ValueError(text)
    return int(text)


K_ACCEPTS = "a number from 0 to 1000000, or auto"
HISTORY_LENGTH_ACCEPTS = "a whole number of at least 1, or auto"
