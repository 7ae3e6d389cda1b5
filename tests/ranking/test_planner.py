"""The planner's orders: mostly what a developer expects of the default strategy."""

import numpy as np
import pytest

from pytest_dynamic_tcp.schedule.strategy import Objective, Scheduler, Static

from .project import Project, module

NAMES = "alpha", "beta", "gamma", "delta"


@pytest.fixture(params=[2, 5, 40])
def size(request):
    return request.param


@pytest.fixture
def modules(size):
    return [module(name, size) for name in NAMES]


@pytest.fixture
def project(modules):
    return Project(test for tests in modules for test in tests)


def begins_with(order, tests):
    """Of a long list, only the first few have to come before everything else."""
    return set(order[: min(len(tests), 5)]) <= set(tests)


def break_and_fix(project, tests, path):
    project.run(tests, changed=[path])
    project.run(changed=[path])


@pytest.mark.parametrize("runs", [1, 3, 30])
def test_the_edited_test_file_runs_first(project, modules, runs):
    project.run(times=runs)
    assert begins_with(project.order(changed=["tests/test_gamma.py"]), modules[2])


def test_the_edited_test_file_leads_when_source_changed_too(project, modules):
    project.run(times=3)
    assert project.order(changed=["src/core.py", "tests/test_gamma.py"])[0] in modules[2]


def test_an_edit_outweighs_the_jitter_of_trivial_tests(project, modules):
    project.run(
        times=2, seconds=[0.001 if test in modules[2] else 0.0002 for test in project.tests]
    )
    assert project.order(changed=["tests/test_gamma.py"])[0] in modules[2]


def test_the_edited_test_file_runs_before_a_failure_that_was_fixed(project, modules):
    project.run(times=2)
    break_and_fix(project, modules[0][:1], "src/core.py")
    project.run(times=2)
    assert project.order(changed=["tests/test_gamma.py"])[0] in modules[2]


def test_an_edit_still_counts_after_a_run_that_left_the_file_out(project, modules):
    project.run(times=3)
    project.run(only=modules[0], changed=["tests/test_gamma.py"])
    assert begins_with(project.order(), modules[2])


def test_a_source_file_brings_up_the_test_file_of_its_name(project, modules):
    project.run(times=3)
    assert project.order(changed=["src/gamma.py"])[0] in modules[2]


@pytest.mark.parametrize("runs", [1, 30])
@pytest.mark.parametrize("changed", [(), ("tests/test_delta.py",)])
@pytest.mark.parametrize(
    "new", ["tests/test_delta.py::test_new", "tests/test_delta.py::test_cases[3]"]
)
def test_a_new_test_runs_first(project, runs, changed, new):
    project.tests += [f"tests/test_delta.py::test_cases[{case}]" for case in range(3)]
    project.run(times=runs)
    project.tests.append(new)
    assert project.order(changed=changed)[0] == new


@pytest.mark.parametrize("green_runs", [0, 1, 5])
@pytest.mark.parametrize("new", [[], ["tests/test_alpha.py::test_new"]])
@pytest.mark.parametrize(
    "changed", [(), ("tests/test_alpha.py",), ("tests/test_alpha.py", "src/alpha.py")]
)
def test_the_test_that_failed_last_time_runs_first(project, modules, green_runs, new, changed):
    project.run(times=green_runs, seconds=0.0003)
    project.run(
        [modules[2][1]],
        seconds=[0.005 if test == modules[2][1] else 0.0003 for test in project.tests],
    )
    project.tests[:0] = new
    assert project.order(changed=changed)[0] == modules[2][1]


def test_a_failure_that_stands_runs_before_those_that_were_fixed(project, modules):
    project.run()
    for _ in range(3):
        break_and_fix(project, modules[0][:1], "src/core.py")
    project.run([modules[2][1]])
    assert project.order()[0] == modules[2][1]


@pytest.mark.parametrize("breakages", [2, 3])
@pytest.mark.parametrize("broken", [1, 2])
def test_a_source_file_brings_up_the_tests_that_it_broke_before(
    project, modules, breakages, broken
):
    victims = {"src/store.py": modules[3][:broken], "src/wire.py": modules[1][:broken]}
    project.run()
    for path, tests in victims.items():
        for _ in range(breakages):
            break_and_fix(project, tests, path)
    for path, tests in victims.items():
        assert begins_with(project.static_order([path]), tests)
        assert begins_with(project.order(failing=tests, changed=[path]), tests)


def test_with_no_history_the_first_collected_test_is_first_and_passes_move_on(project, modules):
    order = project.order()
    assert order[0] == project.tests[0]
    assert len({test.partition("::")[0] for test in order[:4]}) == 4


def test_tests_with_the_same_history_start_in_collected_order():
    project = Project(
        [*module("alpha", 3), *module("beta", 7), *module("gamma", 1), *module("delta", 11)]
    )
    project.run(times=7, seconds=0.0123)
    assert len(set(project.scores().log_odds.tolist())) == 1
    assert project.order()[0] == project.tests[0]


def test_with_no_history_a_failure_brings_up_its_module_at_once(project, modules):
    order = project.order(failing=modules[2])
    first = next(place for place, test in enumerate(order) if test in modules[2])
    assert set(order[first : first + len(modules[2])]) == set(modules[2])


def test_with_no_history_a_failure_brings_up_the_other_cases_of_its_function_first():
    cases = [f"tests/test_alpha.py::test_cases[{case}]" for case in range(3)]
    project = Project([cases[0], *module("alpha"), *cases[1:], *module("beta")])
    assert project.order(failing=cases)[:3] == cases


@pytest.mark.parametrize("times", [2, 3])
@pytest.mark.parametrize("last", [0, 1])
def test_a_failure_brings_up_those_that_failed_with_it_in_other_modules(
    project, modules, times, last
):
    clusters = [{modules[0][0], modules[3][1]}, {modules[1][0], modules[2][1]}]
    for _ in range(times):
        for cluster in clusters[1 - last], clusters[last]:
            project.run(cluster)
            project.run()
    for cluster in clusters:
        order = project.order(failing=cluster)
        first, second = sorted(map(order.index, cluster))
        assert second == first + 1


@pytest.mark.parametrize("verdicts", [[False], [True], [True, False]])
def test_many_runs_of_one_test_wash_out_nothing_about_the_rest(verdicts):
    rest = [test for name in NAMES for test in module(name)]
    lone = "other/test_lone.py::test_it"
    project = Project([*rest, lone])
    for _ in range(2):
        break_and_fix(project, {rest[4], rest[10]}, "src/wire.py")
    project.run([rest[7]])

    def known():
        project.tests = rest
        scores = project.scores(["src/wire.py"])
        before = scores.log_odds
        scores.observe(4, True)
        return np.array([before, scores.log_odds])

    before = known()
    for failed in verdicts * (200 // len(verdicts)):
        project.run([lone] * failed, only=[lone])
    np.testing.assert_array_equal(known(), before)


def test_a_test_that_is_always_skipped_does_not_crowd_out_the_others():
    project = Project(module("alpha"))
    project.run(times=20, skipped=module("skipped", 1))
    project.tests += module("skipped", 1)
    assert project.order()[0] == project.tests[0]


@pytest.mark.parametrize(("objective", "first"), [(Objective.TIME, 1), (Objective.COUNT, 0)])
def test_only_the_time_objective_puts_a_quick_test_before_a_slow_one(objective, first):
    project = Project(module("alpha", 2), objective=objective)
    project.run(seconds=[5.0, 0.1])
    assert project.order()[0] == project.tests[first]


@pytest.mark.parametrize(
    ("static", "expected"),
    [(Static.COLLECTED, "abc"), (Static.RECENT_FAILURE, "cab"), (Static.FASTEST, "bca")],
)
def test_a_simple_static_order_follows_its_rule(static, expected):
    project = Project("abc", static=static, scheduler=Scheduler.NONE)
    project.run("c", seconds=[3.0, 1.0, 2.0])
    assert project.order() == list(expected)


@pytest.mark.parametrize("static", [Static.LEARNED, Static.COLLECTED])
def test_under_a_budget_a_failure_comes_first_and_then_what_was_left_out(static):
    project = Project("abc", static=static, scheduler=Scheduler.NONE, budgeted=True)
    project.run()
    project.run("c", only="ac", left_out=["b"])
    assert project.order() == list("cba")
