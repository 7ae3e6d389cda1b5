"""Splitting a command line into its options, as pytest's own parser does."""

from __future__ import annotations

import argparse
import os
import shlex
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import pytest

from . import private

TESTS = "file_or_dir"
"""pytest's destination for the arguments that name files and tests."""


class Argument(NamedTuple):
    """An option with its values, or one word that names tests."""

    destination: str
    words: list[str]

    @property
    def switches_us_on(self) -> bool:
        return self.destination == "plugins" and "".join(self.words) == "-pdynamic_tcp"


def split_arguments(
    words: Iterable[str], actions: Mapping[str, argparse.Action]
) -> Iterator[Argument]:
    """Yield the arguments in some words. `actions` are those of argparse, by flag."""
    waiting = deque(words)
    while waiting:
        word = waiting.popleft()
        if word == "--":
            yield Argument(TESTS, [word, *waiting])
            return
        flag = word.partition("=")[0] if word.startswith("--") or word in actions else word[:2]
        action = actions.get(flag)
        if action is None:
            yield Argument("" if word.startswith("-") else TESTS, [word])
        elif word == flag:
            yield Argument(action.dest, [word, *_take_values(waiting, action.nargs)])
        elif action.nargs == 0 and not word.startswith("--"):  # Such as `-xn2`.
            waiting.appendleft(f"-{word[2:]}")
            yield Argument(action.dest, [flag])
        else:
            yield Argument(action.dest, [word])


def _take_values(waiting: deque[str], nargs: int | str | None) -> Iterator[str]:
    is_required = not isinstance(nargs, str)
    most = nargs if isinstance(nargs, int) else 1 if nargs in (None, "?") else len(waiting)
    for _ in range(most):
        if waiting and (is_required or not waiting[0].startswith("-")):
            yield waiting.popleft()


class Arguments(NamedTuple):
    """The arguments of this run, by where they come from."""

    configured: list[Argument]
    """Those of the option `addopts`."""
    inherited: list[Argument]
    """Those of the variable PYTEST_ADDOPTS."""
    typed: list[Argument]

    @classmethod
    def of(cls, config: pytest.Config) -> Arguments:
        """Return the arguments that pytest was started with."""
        actions = private.option_actions(config)
        sources = (
            map(str, config.getini("addopts")),
            shlex.split(os.environ.get("PYTEST_ADDOPTS", "")),
            map(os.fspath, config.invocation_params.args),
        )
        return cls(*(list(split_arguments(words, actions)) for words in sources))


def with_options(words: Sequence[str], *options: str) -> list[str]:
    """Return some words with more options at their end, or before a `--`, which ends options."""
    end = [*words, "--"].index("--")
    return [*words[:end], *options, *words[end:]]


def words_of(arguments: Iterable[Argument], without: Collection[str] = ()) -> list[str]:
    """Return the words of some arguments, apart from those with certain destinations."""
    return [word for each in arguments if each.destination not in without for word in each.words]
