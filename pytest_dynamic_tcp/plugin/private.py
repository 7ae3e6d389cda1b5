"""Access to the private names of pytest, of pytest-xdist and of other plugins.

They were checked on pytest 8.0 to 9.2, and on pytest-xdist 3.8 and 3.9. The uses are gathered here
so that a new release needs changes in one module only. List each new name in `PYTEST_NAMES` or
`XDIST_NAMES`.
"""

from __future__ import annotations

import argparse
import importlib
import inspect
import io
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from types import FrameType
from typing import Any

import pytest

PYTEST_NAMES = {
    "_pytest._code.code": ["reprcrash"],
    "_pytest._io.terminalwriter": ["_file", "width_of_current_line"],
    "_pytest.cacheprovider": ["for_config", "_ispytest"],
    "_pytest.capture": ["_global_capturing", "targetfd_save"],
    "_pytest.config": ["_inicfg", "_parser", "_ensure_unconfigure"],
    "_pytest.config.argparsing": ["optparser"],
    "_pytest.fixtures": [
        *("_finalizers", "_fixture_defs", "baseid", "cached_result", "finish"),
        *("getfixturedefs", "name2fixturedefs", "reorder_items"),
    ],
    "_pytest.main": ["_fixturemanager", "_setupstate", "exitstatus", "pytest_runtestloop"],
    "_pytest.python": ["_arg2scope", "_fixtureinfo", "_request"],
    "_pytest.runner": ["stack", "teardown_exact"],
    "_pytest.terminal": ["TerminalReporter", "_add_stats", "_tw", "showfspath", "summary_stats"],
    "_pytest.unittest": ["_unittest_setUpClass_fixture_"],
}
"""By module, the private names that we use in the newest pytest."""
XDIST_NAMES = {
    "xdist.scheduler.load": [
        *("_check_nodes_have_same_collection", "collection", "node2collection", "numnodes"),
    ],
    "xdist.workermanage": ["item_index", "send_runtest_some", "shutting_down", "gateway"],
}
"""By module, the private names that we use in the newest pytest-xdist."""

FixtureDef = Any  # Public only since pytest 8.1.
Node = Any  # An item or a collector.

_SUGAR_VISIBLE_LINES = 16
"""A file's line in pytest-sugar's display is assumed off the screen beyond this distance."""
_SETUP_METHOD_FIXTURE = r"_(?:unittest|xunit)_(setUpClass|setup_class|setup_module)_fixture_"
_PACKAGE_TEARDOWNS = ("teardown_module", "tearDownModule")
"""The names of the xunit-style functions that tear down a package or a module."""


def missing_name(names: Mapping[str, Sequence[str]]) -> str | None:
    """Return the first of these private names that its module lacks, or None if all are there.

    The module's source is searched, since most names are attributes of objects that do not exist
    before a run has begun.
    """
    for module, wanted in names.items():
        try:
            source = inspect.getsource(importlib.import_module(module))
        except (ImportError, OSError):
            return module
        words = set(re.findall(r"\w+", source))
        for name in wanted:
            if name not in words:
                return f"{name} in {module}"
    return None


# Options.


def ini_value(config: pytest.Config, name: str) -> Any:
    """Return an ini option's value, even if pytest would refuse its type.

    pytest 9 refuses a TOML number or boolean for a string option, but `k` may be `0.5` as well as
    `"auto"`. Such a value is returned as it was written.
    """
    try:
        return config.getini(name)
    except (TypeError, ValueError, pytest.UsageError):
        return ini_values(config)[name]


def ini_values(config: pytest.Config) -> dict[str, Any]:
    """Return the values in pytest's section of its configuration file."""
    values = config._inicfg if hasattr(config, "_inicfg") else vars(config)["inicfg"]
    return {name: getattr(raw, "value", raw) for name, raw in values.items()}


def option_actions(config: pytest.Config) -> Mapping[str, argparse.Action]:
    """Return argparse's action for each flag that pytest accepts."""
    parser: Any = config._parser
    argument_parser = parser.optparser if pytest.version_tuple >= (9,) else parser._getparser()
    return dict(argument_parser._option_string_actions)


def disable_cov_fail_under(config: pytest.Config) -> bool:
    """Switch off pytest-cov's minimum coverage, and return whether a minimum was set.

    The minimum may come from `--cov-fail-under` or from coverage.py's own settings.
    """
    options = getattr(config.pluginmanager.get_plugin("_cov"), "options", None)
    if options is None or not options.cov_fail_under:
        return False
    options.cov_fail_under = 0
    return True


# Fixtures.


def fixture_definitions(item: pytest.Item) -> Mapping[str, Sequence[FixtureDef]]:
    """Return the definitions of the fixtures that collection has found an item to need, by name.

    Each sequence has the overridden definitions first, and the one in force last.
    """
    info = getattr(item, "_fixtureinfo", None)
    return {} if info is None else info.name2fixturedefs


def fixture_name(definition: FixtureDef) -> str:
    """Return the name under which the history keeps a fixture's cost, as `where::name`."""
    return f"{definition.baseid}::{definition.argname}"


def is_empty_unittest_fixture(definition: FixtureDef, item: Any) -> bool:
    """Return whether a fixture is one of pytest's for unittest that sets nothing up.

    pytest gives every TestCase a class fixture, even for the empty methods that it inherits.
    """
    name: str = definition.argname
    if not name.startswith("_unittest_setUpClass_fixture_"):
        return name.startswith("_unittest_skip_fixture_")
    base = sys.modules["unittest"].TestCase
    for method in "setUpClass", "tearDownClass":
        its_own = getattr(getattr(item, "cls", None), method, None)
        if getattr(its_own, "__func__", None) is not getattr(base, method).__func__:
            return False
    return True


def setup_method_of(definition: FixtureDef) -> str | None:
    """Return the name of the setup method, such as `setUpClass`, that pytest made a fixture for."""
    found = re.match(_SETUP_METHOD_FIXTURE, definition.argname)
    return found[1] if found else None


def takes_request(item: pytest.Item) -> bool:
    """Return whether the test function itself has the argument `request`."""
    info = getattr(item, "_fixtureinfo", None)
    return info is not None and "request" in info.argnames


def look_up_fixture(item: pytest.Item, name: str) -> Sequence[FixtureDef]:
    """Return the definitions of a fixture name that an item can see, even if it uses none."""
    where: Any = item if pytest.version_tuple >= (8, 1) else item.nodeid
    return item.session._fixturemanager.getfixturedefs(name, where) or ()


def in_fixture_order(items: Sequence[pytest.Item]) -> Sequence[pytest.Item]:
    """Sort items as pytest does, to set up each parameter of a higher-scoped fixture once."""
    from _pytest.fixtures import reorder_items

    return reorder_items(items)


def parameter_scope(item: Any, name: str) -> str:
    """Return the scope of a parametrized argument, which overrides its fixture's declared scope."""
    return str(item.callspec._arg2scope[name].value)


def same_parameter(one: object, other: object) -> bool:
    """Compare two fixture parameters as pytest does to decide whether a cached value is reused."""
    if pytest.version_tuple < (8, 3):
        return one is other
    try:
        return bool(one == other)
    except Exception:
        return one is other


def higher_scoped_fixtures_requested_late(item: pytest.Item) -> list[str]:
    """Return the class, module and package fixtures that an item got from `getfixturevalue`.

    Collection cannot see these requests. Call this while the item is running.
    """
    used = fixtures_used(item)
    if not used:
        return []
    late = used.keys() - fixture_definitions(item).keys()
    return [name for name in late if used[name].scope not in ("function", "session")]


def fixtures_used(item: pytest.Item) -> Mapping[str, FixtureDef]:
    """Return the fixtures that a running item has used so far, by name.

    That includes those requested by other fixtures, and through `getfixturevalue`.
    """
    return getattr(getattr(item, "_request", None), "_fixture_defs", {})


def fixture_value(definition: FixtureDef) -> object:
    """Return a fixture's cached value, or None if the fixture is not set up."""
    return definition.cached_result and definition.cached_result[0]


def enclose_teardown(
    definition: FixtureDef, before: Callable[[], None], after: Callable[[], None]
) -> None:
    """Have `before` and `after` called around the teardown of a fixture that has just been set up.

    They are added to pytest's list of finalizers directly, so that Allure does not report them as
    steps. pytest runs that list from its end.
    """
    definition._finalizers[:] = after, *definition._finalizers, before


def is_torn_down_for(session: pytest.Session, item: pytest.Item | None) -> bool:
    """Return whether only ancestors of `item` are still set up. For None, nothing may be set up."""
    innermost = next(reversed(session._setupstate.stack), None)
    node = None if item is None else item.parent
    while node is not None and node is not innermost:
        node = node.parent
    return node is innermost


def tear_down_for(session: pytest.Session, item: pytest.Item | None) -> None:
    """Tear down all nodes that are not ancestors of `item`, or all nodes if `item` is None."""
    session._setupstate.teardown_exact(item)


def shared_teardowns_in(error: BaseException, item: pytest.Item) -> list[Node | None]:
    """Return the nodes whose teardowns raised `error`, if `item` shares them all with other tests.

    The list is empty if the error, or any member of an exception group, comes from the item's own
    teardown or from no teardown. A `teardown_module` function that has no node counts as None.
    """
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    for owner in _torn_down_nodes(frames):
        return [] if owner is item else [owner]
    parts = getattr(error, "exceptions", None)
    owners = [shared_teardowns_in(part, item) for part in parts] if isinstance(parts, tuple) else []
    return [owner for some in owners for owner in some] if all(owners) else []


def _torn_down_nodes(frames: Sequence[FrameType]) -> Iterator[Node | None]:
    """Yield the node that is being torn down, for each of the frames that runs a teardown."""
    for frame in frames:
        name, owner = frame.f_code.co_name, frame.f_locals.get("self")
        is_collectors_own = name == "teardown" and isinstance(owner, pytest.Collector)
        if name == "finish" and frame.f_globals.get("__name__") == "_pytest.fixtures":
            yield frame.f_locals["request"].node
        elif name in _PACKAGE_TEARDOWNS or is_collectors_own:
            yield owner


# The terminal.


def standard_reporter(config: pytest.Config) -> Any:
    """Return pytest's own terminal reporter.

    The result is None if there is no reporter, if another plugin has replaced it, or if an IDE or
    TeamCity parses the output.
    """
    from _pytest.terminal import TerminalReporter

    reporter = config.pluginmanager.get_plugin("terminalreporter")
    is_output_parsed = getattr(config, "_teamcityReporting", None) is not None
    if is_output_parsed or type(reporter) is not TerminalReporter:
        return None
    return reporter


def end_line(reporter: Any) -> None:
    """End the reporter's current line, if anything is on it.

    `ensure_newline` alone misses a line of dots that has no file name.
    """
    reporter.ensure_newline()
    if reporter._tw.width_of_current_line:
        reporter._tw.line()


def shows_file_names(reporter: Any) -> bool:
    """Return whether pytest's progress display names files. It does not under `-q` or xdist."""
    return bool(getattr(reporter, "showfspath", False))


def show_file_names(reporter: Any, shown: bool) -> None:
    """Switch the file names in pytest's progress display on or off."""
    reporter.showfspath = shown
    if not shown:
        reporter.ensure_newline()


def is_sugar(reporter: Any) -> bool:
    """Return whether the terminal reporter is pytest-sugar's."""
    return hasattr(reporter, "current_line_nums")


def forget_scrolled_line(sugar: Any, file: str) -> None:
    """Make pytest-sugar start a new line for a file whose old line may have left the screen.

    Otherwise it moves the cursor up to the old line, however far up that is.
    """
    line = sugar.current_line_nums.get(file)
    if line is not None and sugar.current_line_num - line > _SUGAR_VISIBLE_LINES:
        del sugar.current_line_nums[file]
        sugar.current_lines.pop(file, None)


def count_as_deselected(config: pytest.Config, tests: Sequence[str]) -> None:
    """Add node ids to the count of deselected tests in pytest's last line.

    This is for xdist's controller, which has no items to pass to `pytest_deselected`.
    """
    if reporter := config.pluginmanager.get_plugin("terminalreporter"):
        reporter._add_stats("deselected", tests)


def hold_back_last_line(config: pytest.Config) -> Callable[[], str]:
    """Keep the terminal from printing its totals, and return a function that gives their text."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter is None:
        return str
    print_totals = reporter.summary_stats
    reporter.summary_stats = lambda: None

    def render() -> str:
        with redirect_stdout(io.StringIO()) as text, pytest.MonkeyPatch.context() as patch:
            patch.setattr(reporter._tw, "_file", text)
            print_totals()
        return text.getvalue()

    return render


def crash_location(report: pytest.TestReport) -> Any:
    """Return the `path`, `lineno` and `message` of a report's exception, or None if it has none."""
    return getattr(report.longrepr, "reprcrash", None)


def error_message(report: pytest.TestReport) -> str:
    """Return the message of a report's error without the traceback, or "" if it has none."""
    # A missing fixture has an `errorstring`. A crashed worker or a strict xpass has only a text.
    message = getattr(crash_location(report), "message", None)
    return str(message or getattr(report.longrepr, "errorstring", None) or report.longrepr or "")


# The session.


def is_pytests_loop(implementation: Any) -> bool:
    """Return whether an implementation of `pytest_runtestloop` is pytest's own."""
    return bool(implementation.plugin_name == "main")


def uncaptured_streams(config: pytest.Config) -> dict[int, int]:
    """Map each captured standard descriptor (0, 1, 2) to pytest's duplicate of the original."""
    manager = config.pluginmanager.get_plugin("capturemanager")
    capture = getattr(manager, "_global_capturing", None)
    parts = [getattr(capture, name, None) for name in ("in_", "out", "err")]
    saved = [getattr(part, "targetfd_save", None) for part in parts]
    return {number: copy for number, copy in enumerate(saved) if copy is not None}


def set_cache_early(config: pytest.Config, entries: Mapping[str, Any]) -> None:
    """Write entries to pytest's cache before `config.cache` exists.

    pytest creates that object in `pytest_configure`, and reads from it at once.
    """
    cache = pytest.Cache.for_config(config, _ispytest=True)
    for key, value in entries.items():
        cache.set(key, value)


def keep_cache_in_memory(entries: dict[str, Any]) -> None:
    """Make pytest's cache read from `entries` first, and write only to them.

    The class is patched, since plugins read the cache as soon as it exists.
    """
    read_from_disk = pytest.Cache.get

    def get(cache: pytest.Cache, key: str, default: Any) -> Any:
        return entries[key] if key in entries else read_from_disk(cache, key, default)

    patch = pytest.MonkeyPatch()
    patch.setattr(pytest.Cache, "get", get)
    patch.setattr(pytest.Cache, "set", lambda _, key, value: entries.update({key: value}))


@contextmanager
def exit_code_setters(session: pytest.Session) -> Iterator[list[str]]:
    """Yield a list that collects the `file:line` of each nonzero assignment to `exitstatus`.

    An assignment inside the block is listed even if the session had that exit code already.
    """
    setters: list[str] = []

    def set_code(holder: pytest.Session, code: int) -> None:
        vars(holder)["exitstatus"] = code
        if code and holder is session:
            caller = sys._getframe(1)
            setters.append(f"{caller.f_code.co_filename}:{caller.f_lineno}")

    watched = property(lambda holder: vars(holder)["exitstatus"], set_code)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(session), "exitstatus", watched, raising=False)
        yield setters


def unconfigure(config: pytest.Config) -> None:
    """Run pytest's unconfigure hooks now, and ignore their errors.

    pytest postpones them when an exception escapes from `pytest_sessionfinish`.
    """
    with suppress(Exception, KeyboardInterrupt):
        config._ensure_unconfigure()


# pytest-xdist. A `scheduler` is a `LoadScheduling`, and a `node` is xdist's handle on a worker.


def common_collection(scheduler: Any) -> list[str]:
    """Return the node ids that all workers have collected, and have later workers compared with it.

    If the workers disagree, xdist reports that as an error, and the result is empty.
    """
    scheduler.collection = next(iter(scheduler.node2collection.values()))
    return scheduler.collection if scheduler._check_nodes_have_same_collection() else []


def has_collected(scheduler: Any, node: Any) -> bool:
    """Return whether a scheduler has accepted the node ids that a worker has collected."""
    return node in scheduler.node2collection


def worker_count(scheduler: Any) -> int:
    """Return the number of workers that the run has started with."""
    return int(scheduler.numnodes)


def origin_of(report: pytest.TestReport) -> tuple[Any, int | None]:
    """Return the node that has sent a report, and the test's position in collected order.

    The position is None in the report that xdist makes up for a worker that has died.
    """
    return getattr(report, "node", None), getattr(report, "item_index", None)


def ramp_delay(config: Any) -> float:
    """Return the seconds that `--ramp` makes this worker sleep before its first test."""
    return float(config.workerinput.get("rampdelay", 0.0))
