"""Switching on and off, options, and the user's own scores."""

import re

import pytest

from tests.project import checked

REVERSED, COLLECTED = ["c", "b", "a"], ["a", "b", "c"]
AUTOLOAD = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": None}
HOOK = "def pytest_dynamic_tcp_static_scores(items): return range(len(items))"


@pytest.fixture(autouse=True)
def suite(project):
    project.write(test_m=checked("a", "b", "c"))


def test_installed_but_off_it_changes_nothing_and_its_names_still_work(project):
    project.write(
        conftest=HOOK, test_n="import pytest\n@pytest.mark.keep_order\ndef test_d(): pass"
    )
    project.ini("dynamic_tcp_k = 1")
    args = "-p", "dynamic_tcp_options", "--strict-config", "--strict-markers", "--tcp-static=random"
    result = project.run(*args, "-q", on=False, warns=1)
    assert (result.code, result.names) == (0, [*COLLECTED, "d"])
    assert result.ours == [
        "warning: --tcp-static had no effect, since the plugin is off; add -p dynamic_tcp"
    ]
    assert not project.store.exists()


@pytest.mark.parametrize("autoload", [{}, AUTOLOAD], ids=["no autoload", "autoload"])
@pytest.mark.parametrize("how", ["flag", "addopts", "variable"])
def test_each_switch_turns_it_on_and_no_turns_it_off_again(project, how, autoload):
    project.write(conftest=f"import pytest\n@pytest.hookimpl(optionalhook=True)\n{HOOK}")
    project.ini("addopts = -p no:randomly" + " -p dynamic_tcp" * (how == "addopts"))
    env = autoload | ({"PYTEST_PLUGINS": "dynamic_tcp"} if how == "variable" else {})
    off = project.run("-p", "no:dynamic_tcp", on=how == "flag", env=env)
    assert (off.code, off.names, project.store.exists()) == (0, COLLECTED, False)
    assert project.run(on=how == "flag", env=env).names == REVERSED


def test_without_numpy_the_run_goes_on_in_collected_order(project):
    project.write(conftest="import sys; sys.modules['numpy'] = None")
    result = project.run(reverse=True, warns=True)
    assert (result.code, result.names) == (0, COLLECTED)
    assert "numpy" in result.warnings[0]
    assert len(project.verdicts()) == 3


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("tox.ini", "[pytest]\ndynamic_tcp_k = 0.5\ndynamic_tcp_readonly = yes"),
        ("setup.cfg", "[tool:pytest]\ndynamic_tcp_k = 0.5\ndynamic_tcp_readonly = True"),
        (
            "pyproject.toml",
            "[tool.pytest.ini_options]\ndynamic_tcp_k = 0.5\ndynamic_tcp_readonly = true",
        ),
        pytest.param(
            "pyproject.toml",
            "[tool.pytest]\ndynamic_tcp_k = 0.5\ndynamic_tcp_readonly = true\n"
            "dynamic_tcp_keep_order = ['test_m.py']",
            marks=pytest.mark.skipif(
                pytest.version_tuple < (9,), reason="native TOML came with pytest 9"
            ),
        ),
    ],
)
def test_options_come_from_any_of_pytests_files_and_a_flag_wins(project, file, text):
    (project.root / "pytest.ini").unlink()
    project.write({file: f"{text}\ndynamic_tcp_history_length = 7"})
    header = project.run("--tcp-history-length=9").ours[0]
    assert "k 0.5, history length 9;" in header
    assert header.endswith("; read-only")


@pytest.mark.parametrize(
    ("argument", "name", "accepted"),
    [
        ("--tcp-scheduler=fast", "--tcp-scheduler", "adaptive, cp or none"),
        ("--tcp-static=given", "--tcp-static", "fastest or random"),
        ("--tcp-k=nan", "--tcp-k", "a number"),
        ("--tcp-history-length=0", "--tcp-history-length", "at least 1"),
        ("--tcp-budget=90", "--tcp-budget", "90s"),
        ("-odynamic_tcp_keep=-1", "dynamic_tcp_keep", "whole number"),
        ("-odynamic_tcp_readonly=maybe", "dynamic_tcp_readonly", "true or false"),
    ],
)
def test_a_bad_value_is_a_usage_error_that_says_what_is_accepted(project, argument, name, accepted):
    result = project.run(argument)
    assert result.code == pytest.ExitCode.USAGE_ERROR
    assert re.search(f"ERROR: {name}: .* it takes .*{accepted}", result.out)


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
    project.write(test_m=checked("a", body="import time; time.sleep(0.2)") + checked("b", "c"))
    for failing in "test_b", "test_c":
        project.run(fail=failing)
    assert (
        project.run("--tcp-static=recent-failure", "--tcp-scheduler=none", "--tcp-readonly").names
        == REVERSED
    )
    fastest = project.run("--tcp-static=fastest", "--tcp-scheduler=none")
    assert fastest.names[-1] == "a"
    assert fastest.ours == ["fastest tests first, fixed at the start; 2 runs of history (2 red)"]


def test_the_printed_seed_repeats_a_random_order(project):
    project.write(test_m=checked(*range(12)))
    args = "--tcp-static=random", "--tcp-readonly"
    first = project.run(*args)
    seed = re.search(r"seed (\d+)", first.ours[0])[1]
    assert project.run(*args, f"--tcp-seed={seed}").order == first.order != project.run(*args).order
