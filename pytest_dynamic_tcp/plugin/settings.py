"""The plugin's options: what each one accepts, and its value in one run.

An option is declared once, as a field of `Settings`. Its flag, its ini key and its entry in
`pytest --help` are derived from that field.
"""

import argparse
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

import pytest

from ..guard import DEFAULT_HANG_LIMIT, GuardMode
from ..schedule import strategy
from ..schedule.strategy import Objective, Scheduler, Static, Strategy
from ..store import DEFAULT_DIR, DEFAULT_KEEP
from . import private

_T = TypeVar("_T")
_SECONDS_PER_UNIT = {"s": 1, "m": 60, "h": 3600}
_YES, _NO = ("true", "yes", "on", "1"), ("false", "no", "off", "0")


class Granularity(str, Enum):
    """The unit that reordering moves as one piece. `docs/explanation/order.md` explains `AUTO`."""

    AUTO = "auto"
    TEST = "test"
    CLASS = "class"
    MODULE = "module"


class TraceMode(str, Enum):
    """Which tests get a fresh footprint. `AUTO` is those that lack one, and a few of the oldest."""

    AUTO = "auto"
    ALL = "all"
    OFF = "off"


class Budget(NamedTuple):
    """The value of `--tcp-budget`: the time after which no further test starts."""

    amount: float
    """Seconds, or if `is_share`, a fraction of the time that the tests are expected to take."""
    is_share: bool
    text: str
    """The value as the user wrote it."""


# The types of values.


class ValueType(NamedTuple):
    """The values that an option accepts."""

    description: str
    """The valid values in words, for `--help` and for usage errors."""
    parse: Callable[[Any], Any]
    """Converts the user's text, or texts for a list. It raises ValueError for an invalid value."""
    ini_type: Literal["string", "args", "linelist"] = "string"
    """How pytest splits the text of the ini key: not at all, into words, or into lines."""


class _BadLineError(ValueError):
    """A line of a multi-line option is invalid. The exception's message is that line."""


def _one_of(*choices: Enum) -> ValueType:
    names = [choice.value for choice in choices]
    description = f"{', '.join(names[:-1])} or {names[-1]}"
    return ValueType(description, lambda text: choices[names.index(text)])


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
            raise _BadLineError(line)
        pairs.append((files, tests))
    return tuple(pairs)


def _parse_budget(text: str) -> Budget:
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smh%])", text)
    if match is None or float(match[1]) <= 0 or (match[2] == "%" and float(match[1]) > 100):
        raise ValueError(text)
    if match[2] == "%":
        return Budget(float(match[1]) / 100, True, text)
    return Budget(float(match[1]) * _SECONDS_PER_UNIT[match[2]], False, text)


_SWITCH = ValueType("true or false", _parse_bool)
_TEST_GLOBS = ValueType("a list of globs of paths or node ids", tuple, "args")


# The options.


class Option(NamedTuple):
    """One option, which the user sets by a flag, an ini key, or either."""

    name: str
    """The name of the field in `Settings`."""
    meaning: str
    values: ValueType
    default: str
    """The default as `--help` shows it, or nothing."""
    has_ini: bool
    has_flag: bool

    @property
    def ini(self) -> str:
        """The ini key, which is also the flag's destination in `config.option`."""
        return f"dynamic_tcp_{self.name}"

    @property
    def flag(self) -> str:
        return f"--tcp-{self.name.replace('_', '-')}"


def _option(
    default: _T,
    meaning: str,
    values: ValueType,
    *,
    shown: str = "",
    has_ini: bool = True,
    has_flag: bool = True,
) -> _T:
    """Return a field of `Settings` that declares an option.

    `shown` is what `--help` gives as the default, where the value itself would not say enough.
    """
    if not shown and default not in (None, ()):
        shown = str(getattr(default, "value", default)).lower()
    option = partial(
        Option, meaning=meaning, values=values, default=shown, has_ini=has_ini, has_flag=has_flag
    )
    return field(default=default, metadata={"option": option})


@dataclass(frozen=True)
class Settings:
    """The validated value of each option.

    `docs/reference/options.md` explains them, in the same order.
    """

    # For every day.
    affected: bool = _option(
        False, "Run only the tests that a change can have broken", _SWITCH, has_ini=False
    )
    budget: Budget | None = _option(
        None,
        "Start no test after this much time",
        ValueType("a time such as 90s, 5m, 1h or 20%", _parse_budget),
        has_ini=False,
    )
    replay: str | None = _option(
        None,
        "Repeat an order exactly",
        ValueType("last, a run id, or a file of node ids", _parse_text),
        has_ini=False,
    )
    base: str | None = _option(
        None,
        "What to compare the working tree with when there is no history",
        ValueType("a git reference", _parse_text),
        shown="the pull request's base, the merge base with origin/HEAD, or HEAD",
    )
    order_file: Path | None = _option(
        None, "Where to write the executed order as it happens", ValueType("a path", _parse_text)
    )
    announce: int = _option(
        3,
        "How many failures are shown as soon as they happen",
        ValueType("a whole number", _parse_count),
    )

    # For tests that depend on order.
    keep_order: tuple[str, ...] = _option(
        (),
        "Files whose tests stay together and in order",
        ValueType("a list of path globs", tuple, "args"),
        has_flag=False,
    )
    run_first: tuple[str, ...] = _option(
        (), "Tests that run before all others", _TEST_GLOBS, has_flag=False
    )
    run_last: tuple[str, ...] = _option(
        (), "Tests that run after all others", _TEST_GLOBS, has_flag=False
    )
    granularity: Granularity = _option(
        Granularity.AUTO, "What moves as one piece", _one_of(*Granularity)
    )
    guard: GuardMode = _option(
        GuardMode.AUTO, "What to do when the order may have changed a result", _one_of(*GuardMode)
    )
    hang_limit: float = _option(
        DEFAULT_HANG_LIMIT,
        "When a test that runs out of collected order is interrupted",
        ValueType("a number of seconds, or 0 for never", _parse_seconds),
        shown=f"{DEFAULT_HANG_LIMIT:g}",
        has_flag=False,
    )

    # For the history.
    dir: Path = _option(
        Path(DEFAULT_DIR),
        "Where the history is kept",
        ValueType("a folder, relative to rootdir", _parse_text),
    )
    keep: int = _option(
        DEFAULT_KEEP,
        "How many runs are kept",
        ValueType("a whole number, or 0 to keep all", _parse_count),
    )
    readonly: bool = _option(False, "Use the history, but record nothing", _SWITCH)
    trace: TraceMode = _option(
        TraceMode.AUTO, "Which tests are traced, to learn what code they run", _one_of(*TraceMode)
    )
    depends: tuple[tuple[str, str], ...] = _option(
        (),
        "The tests that depend on some files, or on a $VARIABLE",
        ValueType("lines of the form `schema/*.sql -> tests/db`", _parse_rules, "linelist"),
        has_flag=False,
    )
    debug: bool = _option(False, "Show a fault of the plugin's with its traceback", _SWITCH)

    # For choosing another order.
    static: Static | None = _option(
        None,
        "The order before the first result",
        _one_of(*(static for static in Static if static is not Static.GIVEN)),
        shown=Static.LEARNED.value,
    )
    """None stands for the order of the user's hook if that gives scores, and else for `learned`."""
    scheduler: Scheduler = _option(
        Scheduler.ADAPTIVE, "How each result changes the order", _one_of(*Scheduler)
    )
    objective: Objective = _option(
        Objective.TIME, "Failures per second, or per test", _one_of(*Objective)
    )
    k: float | Literal["auto"] | None = _option(
        None,
        "How far a result moves related tests",
        ValueType(strategy.K_ACCEPTS, strategy.parse_k),
        shown="3.5, or 0.8 for cp",
    )
    history_length: int | Literal["auto"] | None = _option(
        None,
        "How far back to look for tests that failed together",
        ValueType(strategy.HISTORY_LENGTH_ACCEPTS, strategy.parse_history_length),
        shown="60 red runs, or 15 runs for cp",
    )
    seed: int = _option(
        0,
        "The seed of the random static order",
        ValueType("a whole number", int),
        shown="a fresh one",
    )

    snapshot_deleting_option: str | None = None
    """The name of another plugin's option that forces every test to run, if there is one.

    That option might delete the snapshots of tests that are left out. This field is not an option.
    """

    @property
    def traces_all(self) -> bool:
        """Whether every test that runs is traced, whatever that costs."""
        return self.affected or self.trace is TraceMode.ALL

    def globs(self) -> Iterator[tuple[str, str]]:
        """Yield the option's name and the glob, for each glob in the settings."""
        for name in "keep_order", "run_first", "run_last":
            yield from ((name, glob) for glob in getattr(self, name))
        yield from (
            ("depends", glob) for rule in self.depends for glob in rule if not glob.startswith("$")
        )

    def strategy(self, *, hooked: bool) -> Strategy:
        """Return the ordering strategy. `hooked` says whether the user's hook gives scores."""
        default = Static.GIVEN if hooked else Static.LEARNED
        static = self.static or default
        budgeted = self.budget is not None
        return Strategy(
            static, self.scheduler, self.objective, self.k, self.history_length, self.seed, budgeted
        )


OPTIONS: tuple[Option, ...] = tuple(
    each.metadata["option"](each.name) for each in fields(Settings) if each.metadata
)


def add_options(parser: pytest.Parser) -> None:
    """Declare the flag and the ini key of each option. `read_settings` validates the values."""
    group = parser.getgroup(
        "dynamic_tcp", "likely failures first (switch it on with -p dynamic_tcp)"
    )
    for option in OPTIONS:
        text = f"{option.meaning}: {option.values.description}"
        if option.default:
            text += f" (default: {option.default})"
        if option.has_ini:
            parser.addini(option.ini, text, type=option.values.ini_type, default="")
        if option.values is _SWITCH:
            text = f"{option.meaning} (default: off)"
            group.addoption(
                option.flag, dest=option.ini, action="store_const", const="true", help=text
            )
        elif option.has_flag:
            text = text.replace("%", "%%")
            group.addoption(option.flag, dest=option.ini, metavar=option.name.upper(), help=text)


def read_settings(config: pytest.Config, flags: argparse.Namespace) -> Settings:
    """Read all options from the flags and the ini file. Raises UsageError for an invalid value.

    `flags` is `config.option`, or what is known of that before conftests are loaded. Paths are made
    absolute, and a seed is drawn if none is given.
    """
    from ..store.orders import is_order_file  # The store is not loaded while the plugin is off.

    read = {option.name: _read(config, flags, option) for option in OPTIONS}
    values = {name: value for name, value in read.items() if value is not None}
    if "replay" in values:  # The replayed order alone decides which tests run.
        values["affected"] = False
    if values.get("affected") and values.get("trace") is TraceMode.OFF:
        raise pytest.UsageError(
            "--tcp-affected must trace tests, so it cannot have --tcp-trace=off"
        )
    values.setdefault("seed", int.from_bytes(os.urandom(4), "big"))
    values["dir"] = config.rootpath / os.path.expanduser(values.get("dir", DEFAULT_DIR))
    if "order_file" in values:
        base = config.invocation_params.dir if flags.dynamic_tcp_order_file else config.rootpath
        values["order_file"] = base / os.path.expanduser(values["order_file"])
        replayed = config.invocation_params.dir / values.get("replay", "")
        if is_order_file(replayed, values["order_file"]):  # A replay must not overwrite its order.
            del values["order_file"]
    return Settings(**values)


def _read(config: pytest.Config, flags: argparse.Namespace, option: Option) -> Any:
    """Return an option's parsed value from its flag or else its ini key, or None if unset."""
    name, raw = option.flag, getattr(flags, option.ini, None)
    if raw is None and option.has_ini:
        name, raw = option.ini, private.ini_value(config, option.ini)
        if raw == "":
            return None
    if raw is None:
        return None
    is_list = option.values.ini_type != "string"
    try:
        if isinstance(raw, list) != is_list:
            raise ValueError(raw)
        return option.values.parse(map(str, raw) if is_list else str(raw).strip())
    except ValueError as error:
        if isinstance(error, _BadLineError):
            name, raw = f"{name} in {config.inipath}", str(error)
        raise pytest.UsageError(
            f"{name}: {raw!r} is not accepted; it takes {option.values.description}"
        ) from None
