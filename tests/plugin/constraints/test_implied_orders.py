"""Orders that can be seen are kept with the guard off, and so for new tests too."""

import pytest

from tests.project import checked, marked

STEPS = """
import pytest
from pytest_bdd import given, parsers, scenarios
scenarios("count.feature")

@pytest.fixture(scope="module")
def seen():
    return []

@given(parsers.parse("number {number:d}"))
def count(seen, number):
    seen.append(number)
    assert len(seen) == number
"""


def test_pytest_depends_still_runs_a_test_after_its_prerequisite(project):
    project.write(test_m=marked("free", "build", "ship depends(on=['test_build'])"))
    result = project.as_plain("-p", "depends", fail="test_ship")
    assert (result.code, result.names) == (1, ["build", "ship", "free"])


def test_the_places_of_pytest_ordering_hold(project):
    project.write(test_m=marked("one run(order=1)", "two run(order=2)", "a", "b"))
    assert project.as_plain("-p", "pytest_ordering").names == ["one", "two", "b", "a"]


def test_the_steps_of_pytest_steps_stay_in_order(project):
    steps = "from pytest_steps import test_steps\n@test_steps('a', 'b')\ndef test_s():\n"
    project.write(test_m=steps + "    yield\n    yield\n" + checked("x"))
    assert project.as_plain("-p", "steps").names == ["x", "s[a]", "s[b]"]


def test_scenarios_that_share_a_hidden_fixture_keep_their_order_when_one_is_added(project):
    for scenarios in 2, 3:
        lines = (f"  Scenario: s{n}\n    Given number {n}\n" for n in range(1, scenarios + 1))
        project.write({"count.feature": "Feature: f\n" + "".join(lines)}, test_m=STEPS)
        assert project.as_plain("-p", "pytest-bdd").code == 0


def test_an_incremental_class_keeps_its_order(project):
    steps = "".join(f"    def test_{name}(self): pass\n" for name in "ab")
    project.write(
        test_m=f"import pytest\n@pytest.mark.incremental\nclass TestS:\n{steps}" + checked("x")
    )
    assert project.as_plain().names == ["x", "a", "b"]


def test_what_a_conftest_has_moved_stays_there_and_the_rest_is_free(project):
    conftest = """
        def pytest_collection_modifyitems(items):
            items.sort(key=lambda item: "slow" in item.name)
    """
    project.write(conftest=conftest, test_m=checked("slow1", "a", "b", "slow2", "c"))
    assert project.as_plain().names == ["c", "b", "a", "slow1", "slow2"]


@pytest.mark.parametrize("scope", ["module", "class"])
def test_a_test_stays_on_its_own_side_of_a_fixtures_lifetime(project, scope):
    source = f"""
        import pytest
        alive = []
        @pytest.fixture(scope="{scope}")
        def shared():
            alive.append(1)
            yield
            alive.clear()
        class TestSides:
            def test_before(self): assert not alive
            def test_user(self, shared): pass
            def test_after(self): assert alive
    """
    project.write(test_m=source, test_n=checked("x"))
    result = project.as_plain()
    assert (result.code, result.names) == (0, ["x", "before", "user", "after"])


def test_a_group_that_a_conftest_appends_to_node_ids_stays_on_one_worker(project):
    conftest = """
        def pytest_collection_modifyitems(items):
            for item in items:
                grouped = f"{item.nodeid}@{item.name[-1]}"
                if hasattr(item, "_id"):  # Since pytest 9.2.
                    item._id = type(item._id).parse(grouped)
                else:
                    item._nodeid = grouped
    """
    project.write(conftest=conftest, test_m=checked(*(f"{n}{g}" for n in range(6) for g in "xy")))
    result = project.run("-p", "xdist", "-n", "2", "--dist=loadgroup", reverse=True)
    workers = {(test[-1], worker) for worker, tests in result.by_worker.items() for test in tests}
    assert (result.code, len(workers)) == (0, 2)
