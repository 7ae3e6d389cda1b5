"""The table of the plugin's options, with the parsers of their values.

`declarations.py` declares the options to pytest from this table, and `settings.py` reads them.
"""

import math
import re
from collections.abc import Callable, Iterable
from enum import Enum
from typing import Any, Literal, NamedTuple

from ..guard import DEFAULT_HANG_LIMIT, GuardMode
from ..schedule import strategy
from ..schedule.strategy import Objective, Scheduler, Static
from ..store import DEFAULT_DIR, DEFAULT_KEEP

DEFAULT_ANNOUNCED = 3
"""How many failures are shown as soon as they happen, unless `--tcp-announce` is given."""
_SECONDS_PER_UNIT = {"s": 1, "m": 60, "h": 3600}
_ACCEPTS_GLOBS = "a list of globs of paths or node ids"
_YES, _NO = ("true", "yes", "on", "1"), ("false", "no", "off", "0")


class BadLineError(ValueError):
    """A line of a multi-line option is invalid. The exception's message is that line."""


class Budget(NamedTuple):
    """The value of `--tcp-budget`: the time after which no further test starts."""

    amount: float
    """Seconds, or if `is_share`, a fraction of the time that the tests are expected to take."""
    is_share: bool
    text: str
    """The value as the user wrote it."""


class Option(NamedTuple):
    """One option, which the user sets by a flag, an ini key, or either."""

    name: str
    """The name of the field in `Settings`, from which the flag and the ini key are derived."""
    meaning: str
    accepts: str
    """A description of the valid values, for `--help` and for usage errors."""
    parse: Callable[[Any], Any]
    """Converts the user's text, or texts for a list. It raises ValueError for an invalid value."""
    has_ini: bool = True
    has_flag: bool = True
    choices: tuple[str, ...] = ()
    default: str = ""
    """The default as `--help` shows it. The value itself is in `Settings`."""

    @property
    def ini(self) -> str:
        """The ini key, which is also the flag's destination in `config.option`."""
        return f"dynamic_tcp_{self.name}"

    @property
    def flag(self) -> str:
        return f"--tcp-{self.name.replace('_', '-')}"

    @property
    def is_list(self) -> bool:
        return self.parse in (tuple, _parse_rules)

    @property
    def ini_type(self) -> Literal["args", "linelist"]:
        """The type that tells pytest how to split the value of a list option."""
        return "linelist" if self.parse is _parse_rules else "args"

    @property
    def is_switch(self) -> bool:
        """Whether the flag takes no value."""
        return self.parse is _parse_bool


class Granularity(str, Enum):
    """The unit that reordering moves as one piece. `docs/order.md` explains `AUTO`."""

    AUTO = "auto"
    TEST = "test"
    CLASS = "class"
    MODULE = "module"


class TraceMode(str, Enum):
    """Which tests get a fresh footprint. `AUTO` is those that lack one, and a few of the oldest."""

    AUTO = "auto"
    ALL = "all"
    OFF = "off"


def _choice(name: str, meaning: str, *choices: Enum) -> Option:
    """Return an option whose value is one of `choices`, of which the first is the default."""
    names = tuple(choice.value for choice in choices)
    accepts = f"{', '.join(names[:-1])} or {names[-1]}"

    def parse(text: str) -> Enum:
        return choices[names.index(text)]

    return Option(name, meaning, accepts, parse, choices=names, default=names[0])


def _parse_bool(text: str) -> bool:
    return (_YES + _NO).index(text.lower()) < len(_YES)


def _parse_count(text: str) -> int:
    if int(text) < 0:
        raise ValueError(text)
    return int(text)


def _parse_seconds(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def _parse_text(text: str) -> str:
    if not text or "\0" in text:
        raise ValueError(text)
    return text


def _parse_rules(lines: Iterable[str]) -> tuple[tuple[str, str], ...]:
    """Parse the lines of `depends`, each of the form `FILES -> TESTS`, into pairs."""
    pairs = []
    for line in lines:
        files, _, tests = (side.strip() for side in line.partition("->"))
        if not files or not tests or "->" in tests:
            raise BadLineError(line)
        pairs.append((files, tests))
    return tuple(pairs)


def _parse_budget(text: str) -> Budget:
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smh%])", text)
    if match is None or float(match[1]) <= 0 or (match[2] == "%" and float(match[1]) > 100):
        raise ValueError(text)
    if match[2] == "%":
        return Budget(float(match[1]) / 100, True, text)
    return Budget(float(match[1]) * _SECONDS_PER_UNIT[match[2]], False, text)


OPTIONS = (
    # For every day.
    Option(
        "affected",
        "Run only the tests that a change can have broken",
        "true or false",
        _parse_bool,
        has_ini=False,
        default="false",
    ),
    Option(
        "budget",
        "Start no test after this much time",
        "a time such as 90s, 5m, 1h or 20%",
        _parse_budget,
        has_ini=False,
    ),
    Option(
        "replay",
        "Repeat an order exactly",
        "last, a run id, or a file of node ids",
        _parse_text,
        has_ini=False,
    ),
    Option(
        "base",
        "What to compare the working tree with when there is no history",
        "a git reference",
        _parse_text,
        default="the pull request's base, the merge base with origin/HEAD, or HEAD",
    ),
    Option("order_file", "Where to write the executed order as it happens", "a path", _parse_text),
    Option(
        "announce",
        "How many failures are shown as soon as they happen",
        "a whole number",
        _parse_count,
        default=str(DEFAULT_ANNOUNCED),
    ),
    # For tests that depend on order.
    Option(
        "keep_order",
        "Files whose tests stay together and in order",
        "a list of path globs",
        tuple,
        has_flag=False,
    ),
    Option("run_first", "Tests that run before all others", _ACCEPTS_GLOBS, tuple, has_flag=False),
    Option("run_last", "Tests that run after all others", _ACCEPTS_GLOBS, tuple, has_flag=False),
    _choice("granularity", "What moves as one piece", *Granularity),
    _choice("guard", "What to do when the order may have changed a result", *GuardMode),
    Option(
        "hang_limit",
        "When a test that runs out of collected order is interrupted",
        "a number of seconds, or 0 for never",
        _parse_seconds,
        has_flag=False,
        default=f"{DEFAULT_HANG_LIMIT:g}",
    ),
    # For the history.
    Option(
        "dir",
        "Where the history is kept",
        "a folder, relative to rootdir",
        _parse_text,
        default=DEFAULT_DIR,
    ),
    Option(
        "keep",
        "How many runs are kept",
        "a whole number, or 0 to keep all",
        _parse_count,
        default=str(DEFAULT_KEEP),
    ),
    Option(
        "readonly",
        "Use the history, but record nothing",
        "true or false",
        _parse_bool,
        default="false",
    ),
    _choice("trace", "Which tests are traced, to learn what code they run", *TraceMode),
    Option(
        "depends",
        "The tests that depend on some files, or on a $VARIABLE",
        "lines of the form `schema/*.sql -> tests/db`",
        _parse_rules,
        has_flag=False,
    ),
    Option(
        "debug",
        "Show a fault of the plugin's with its traceback",
        "true or false",
        _parse_bool,
        default="false",
    ),
    # For choosing another order.
    _choice(
        "static",
        "The order before the first result",
        *(s for s in Static if s is not Static.GIVEN),
    ),
    _choice("scheduler", "How each result changes the order", *Scheduler),
    _choice("objective", "Failures per second, or per test", *Objective),
    Option(
        "k",
        "How far a result moves related tests",
        strategy.K_ACCEPTS,
        strategy.parse_k,
        default="3.5, or 0.8 for cp",
    ),
    Option(
        "history_length",
        "How far back to look for tests that failed together",
        strategy.HISTORY_LENGTH_ACCEPTS,
        strategy.parse_history_length,
        default="60 red runs, or 15 runs for cp",
    ),
    Option(
        "seed", "The seed of the random static order", "a whole number", int, default="a fresh one"
    ),
)
