import math

import pytest

from pytest_dynamic_tcp.cli.html_report.findings import find_groups, find_suspects
from pytest_dynamic_tcp.cli.html_report.results import Results
from pytest_dynamic_tcp.store.run import History, Run
from tests.cli.html_report.histories import Page, history_of


def suspects_of(history):
    results = Results.of(history)
    return [
        (results.tests[s.row], s.reruns, s.unexplained, s.flips) for s in find_suspects(results, ())
    ]


def groups_of(lines):
    results = Results.of(history_of(lines))
    return [
        (
            results.tests[group.centre],
            [(results.tests[m.row], m.both, m.either) for m in group.others],
        )
        for group in find_groups(results)
    ]


def test_tests_that_fail_in_nearly_the_same_runs_form_a_group():
    lines = {
        "lead": "FFFF....",
        "near": "FFF.....",
        "twin": "FFFF....",
        "far": "FF......",
        "pair 1": ".....FF.",
        "pair 2": ".....FF.",
        "once 1": ".......F",
        "once 2": ".......F",
    }
    assert groups_of(lines) == [
        ("lead", [("twin", 4, 4), ("near", 3, 4)]),
        ("pair 1", [("pair 2", 2, 2)]),
    ]


def test_a_test_that_is_near_two_groups_joins_one():
    assert groups_of({"a": "FFF..", "b": "FFF..", "c": "FFFF.", "d": ".FFF."}) == [
        ("a", [("b", 3, 3), ("c", 3, 4)])
    ]


def test_reruns_rank_above_flips_that_the_code_may_explain():
    lines = {"flips": "F.F.F.", "mended": "..FF..", "rerun": ".r...r", "skipped": "FsFsFs"}
    assert suspects_of(history_of(lines)) == [("rerun", 2, 0, 0), ("flips", 0, 0, 5)]


@pytest.mark.parametrize(
    ("commits", "changed", "flaky"),
    [
        ("aaaa", [(), (), (), ()], True),
        ("aabb", [(), (), (), ()], False),
        ("aaaa", [(), (), ("x.py",), ()], False),
        ([None] * 4, [(), ("x.py",), (), ()], True),
        ([None] * 4, [(), (), (), ()], False),
        (["a", None, None, None], [("x.py",), (), (), ()], False),
    ],
    ids=[
        "same-commit",
        "new-commit",
        "edited",
        "outside-git",
        "nothing-known",
        "imported-after-recorded",
    ],
)
def test_one_flip_is_flaky_only_if_the_code_is_known_to_be_the_same(commits, changed, flaky):
    history = history_of({"a": "..sF"}, commit=commits, changed=changed)
    assert suspects_of(history) == ([("a", 0, 1, 1)] if flaky else [])


@pytest.mark.parametrize(("line", "commits"), [(".F.F.", None), (".F.F.F.", "abcdefg")])
def test_a_test_that_was_broken_and_mended_again_is_not_called_flaky(line, commits):
    history = history_of({"mended": line}, **({"commit": list(commits)} if commits else {}))
    assert suspects_of(history) == []


def test_the_slowest_tests_are_ranked_by_their_median():
    seconds = [[1.0, 3.0, math.nan], [90.0, 3.0, math.nan], [1.0, math.inf, math.nan]]
    runs = [
        Run(str(n), str(n), ["spiky", "slow", "unknown"], bytes(3), each)
        for n, each in enumerate(seconds)
    ]
    assert Page(History("suite", runs))["slowest"].endswith(
        "slow 3.0 s 3.0 s 75% spiky 1.0 s 90.0 s 25%"
    )
