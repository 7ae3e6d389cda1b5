"""The static orders that a user can choose, and the hook that gives the user's own."""

import re

import pytest

from tests.project import checked

REVERSED, COLLECTED = ["c", "b", "a"], ["a", "b", "c"]


@pytest.fixture(autouse=True)
def suite(project):
    project.write(test_m=checked("a", "b", "c"))


@pytest.mark.parametrize(
    ("scores", "complaint"),
    [
        ("[1, 2]", "2 scores for 3 items"),
        ("[1, float('nan'), 2]", "NaN for test_m.py::test_b"),
        ("7", "list of numbers"),
    ],
)
def test_bad_scores_from_the_hook_are_a_clear_error(project, scores, complaint):
    project.write(conftest=f"def pytest_dynamic_tcp_static_scores(): return {scores}")
    result = project.run()
    assert result.code == pytest.ExitCode.USAGE_ERROR
    assert complaint in result.out


def test_the_hook_wins_unless_static_is_set(project):
    assert project.run(reverse=True).names == REVERSED
    assert project.run("--tcp-static=collected", reverse=True).names == COLLECTED


def test_collect_only_shows_the_static_order(project):
    assert (
        re.findall(r"::test_(\w)", project.run("--collect-only", "-q", reverse=True).out)
        == REVERSED
    )


def test_recent_failure_and_fastest_follow_the_history(project):
    project.learn("", "", "", tests=["test_m.py::test_a"], seconds=1)
    project.learn("b", "c", tests=["test_m.py::test_b", "test_m.py::test_c"])
    fixed = "--tcp-scheduler=none", "--tcp-readonly"
    assert project.run("--tcp-static=recent-failure", *fixed).names == REVERSED
    assert project.run("--tcp-static=fastest", *fixed).names[-1] == "a"


def test_the_printed_seed_repeats_a_random_order(project):
    project.write(test_m=checked(*range(12)))
    args = "--tcp-static=random", "--tcp-readonly"
    first = project.run(*args)
    seed = re.search(r"seed (\d+)", first.ours[0])[1]
    assert project.run(*args, f"--tcp-seed={seed}").order == first.order != project.run(*args).order
