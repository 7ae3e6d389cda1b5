from math import log

import pytest

from pytest_dynamic_tcp.ranking.features import features

from .project import Project, module


def above_last(project, name, changed=()):
    """Return the feature of each test, less that of the last one."""
    row = features(project.planner.summary, project.tests, changed)[name]
    return pytest.approx((row - row[-1])[:-1].tolist(), abs=1e-5)


USUAL_AVERAGE = 2**0.5 / 3 * 0.5 ** (1 / 16) + 1 / 3


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("failed_last", [1, 0, 0]),
        ("streak", [log(3), 0, 0]),
        ("repeats", [log(1.5 / 0.5), 0, 0]),
        ("lately", [log(rate / 0.02) for rate in (1.27 / 2.5, 0.27 / 2.5, 0.02 / 2.5)]),
        (
            "usual",
            [
                log((own + 0.1) / (USUAL_AVERAGE + 0.1))
                for own in (0.5 ** (9 / 16) + 1, 0.5 ** (9 / 16), 0)
            ],
        ),
        (
            "onsets",
            [
                0,
                log((0.5 ** (65 / 64) + 0.02) / (0.5 ** (1 / 64) + 1) / 0.02),
                -log(0.5 ** (1 / 64) + 2),
            ],
        ),
        ("new", [-1, -1, -1]),
    ],
)
def test_features_of_verdicts_follow_their_formulas(name, expected):
    project = Project(["broken", "fixed", "sound"])
    project.run(["broken", "fixed"])
    project.run(["broken"])
    project.tests.append("new")
    assert above_last(project, name) == expected


def test_a_failure_counts_against_its_whole_module():
    project = Project(module("alpha", 2) + module("beta", 1))
    project.run(project.tests[:1])
    assert above_last(project, "module_lately") == [log(0.52 / 0.02)] * 2


def test_a_duration_of_zero_is_not_free():
    project = Project("ab")
    project.run(seconds=[2.0, 0.0])
    assert above_last(project, "duration") == [log(2.0053 / 0.0053)]


@pytest.mark.parametrize(
    ("changed", "own_file", "tests_only"),
    [
        (["tests/test_alpha.py", "README.md"], [1, 0], [1, 1]),
        (["tests/test_alpha.py", "tests/conftest.py"], [1, 0], [0, 0]),
        (["README.md"], [0, 0], [0, 0]),
    ],
)
def test_an_edit_to_tests_alone_marks_the_edited_and_the_failing(changed, own_file, tests_only):
    project = Project(module("alpha", 1) + module("beta", 2))
    project.run(module("beta", 1))
    assert above_last(project, "own_file", changed) == own_file
    assert above_last(project, "tests_only", changed) == tests_only


@pytest.mark.parametrize(
    ("path", "expected"), [("src/core.py", 1), ("tests/test_alpha.py", 1), ("README.md", 0)]
)
def test_a_failure_is_under_repair_once_any_python_file_changes(path, expected):
    project = Project(module("alpha", 2))
    project.run(module("alpha", 1))
    assert above_last(project, "under_repair", [path]) == [expected]


def test_a_test_that_has_run_since_a_change_no_longer_sees_it():
    project = Project(module("alpha", 2))
    project.run()
    project.run(only=project.tests[1:], changed=["tests/test_alpha.py"])
    assert above_last(project, "own_file") == [1]


def test_words_of_a_changed_file_are_found_in_names_but_not_in_parameters():
    project = Project(
        [
            "test_tokens.py::test_Stream",
            "test_a.py::test_token",
            "test_a.py::test_b[token]",
            "t.py::t",
        ]
    )
    rarity = -log(1.5 / 4) / 3
    assert above_last(project, "shared_words", ["src/token_streams.py"]) == [rarity, rarity / 2, 0]
    assert above_last(project, "module_words", ["src/token_streams.py"]) == [0.5, 0, 0]


def test_a_link_counts_only_the_runs_that_the_test_was_in():
    project = Project("abc")
    project.run("ab", changed=["x.py"])
    project.run()
    project.run("a", only="ac", changed=["x.py"])
    project.run()
    assert above_last(project, "link", ["x.py", "y.py"]) == [2 / 3, 1 / 2]
    assert above_last(project, "link", ["y.py"]) == [0, 0]
