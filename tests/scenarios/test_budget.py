"""`--tcp-budget`.

The slow tests here outlast the whole budget, so that no result depends on the machine's speed.
"""

import re

import pytest

from tests.project import checked

NAP = "import time; time.sleep(0.2)"


@pytest.mark.parametrize("slow_part", ["test", "teardown"])
def test_no_test_starts_once_the_time_is_spent_and_everything_is_torn_down(project, slow_part):
    project.write(
        conftest=f"""
        import time, pytest
        @pytest.fixture(autouse=True)
        def own():
            yield
            time.sleep({0.3 if slow_part == "teardown" else 0})
        @pytest.fixture(scope="session", autouse=True)
        def shared():
            yield
            raise RuntimeError("teardown ran")
        """,
        test_m=checked(*"abc", body=NAP * (slow_part == "test")),
    )
    result = project.run("--tcp-budget=0.15s", "-q")
    assert (result.code, len(result.order), list(project.verdicts().values())) == (1, 1, ["pass"])
    assert "1 passed, 2 deselected, 1 error" in result.out
    assert "2 of 3 tests did not run" in result.ours[0]


def test_a_share_runs_everything_without_history_and_little_with_it(project):
    project.write(test_m=checked(*"abc", body="import time; time.sleep(0.05)"))
    assert len(project.run("--tcp-budget=1%").order) == 3
    result = project.run("--tcp-budget=1%")
    assert (result.code, len(result.order)) == (0, 1)


@pytest.mark.parametrize("flags", [(), ("--tcp-static=collected", "--tcp-scheduler=none")])
def test_no_test_starves_behind_one_that_always_fails(project, flags):
    project.write(test_m=checked("a") + checked("b", "c", body=NAP))
    project.learn("a", tests=["test_m.py::test_a"])
    project.learn("", tests=["test_m.py::test_b", "test_m.py::test_c"], seconds=0.2)
    seen = set()
    for _ in range(8):
        seen.update(project.run("--tcp-budget=0.15s", "--tb=no", *flags, fail="test_a").names)
        if len(seen) == 3:
            break
    assert seen == set("abc")


def test_a_block_that_is_longer_than_the_budget_starves_no_other_test(project):
    held = "import pytest\npytestmark = pytest.mark.keep_order\n"
    project.write(test_m=held + checked("a", "b", body=NAP), test_n=checked("c", body=NAP))
    flags = "--tcp-budget=0.1s", "--tcp-static=collected", "--tcp-scheduler=none"
    assert [project.run(*flags).names for _ in range(4)] == [["a"], ["c"], ["a"], ["c"]]


def test_known_failures_and_then_changes_come_before_tests_that_merely_waited(project):
    def order(*flags):
        listed = project.run("--tcp-budget=1s", "--collect-only", "-q", *flags).out
        return re.findall(r"::test_(\w+)", listed)

    project.write(test_m=checked("w1", "w2", "w3"), test_z=checked("red") + checked("edited"))
    project.run()
    for _ in range(3):
        project.run("test_z.py", "--tcp-budget=60s", "--tb=no", fail="test_red")
    assert order()[0] == order("--tcp-static=fastest", "--tcp-scheduler=none")[0] == "red"
    project.write(test_z=checked("red") + checked("edited", body="x = 1"))
    assert order()[:2] == ["red", "edited"]
