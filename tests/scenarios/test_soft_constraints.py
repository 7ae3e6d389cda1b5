"""Tests move inside a block where that brings a failure forward and is likely safe."""

import pytest

from tests.impact.ordering import PRICE, edit

SUITE = """
import pytest, lib
@pytest.fixture(scope="module")
def cart():
    yield []
def test_first({first}): {body}
def test_second(cart): pass
def test_target(cart): lib.price()
"""


DJANGO = """
import django.test, lib, pytest
class TestRolledBack(django.test.TestCase):
    def test_first(self): pass
    def test_target(self): lib.price()
class TestFlushed(django.test.TransactionTestCase):
    def test_flush(self): lib.price()
def test_plain(): lib.price()
"""


@pytest.mark.parametrize(
    ("first", "body", "guard", "leader"),
    [
        ("cart", "pass", True, "target"),
        ("cart", "cart.append(1)", True, "first"),
        ("", "pass", True, "first"),
        ("cart", "pass", False, "first"),
    ],
    ids=["nothing is altered", "the fixture is altered", "one stands outside", "no guard"],
)
def test_the_users_of_a_module_fixture_move_only_if_it_is_likely_safe(
    project, first, body, guard, leader
):
    project.write(lib=PRICE, test_m=SUITE.format(first=first, body=body))
    project.run()
    edit(project)
    result = project.run(*([] if guard else ["--tcp-guard=off"]), may_rerun=True)
    assert (result.names[0], result.setups["cart"], result.verifications) == (leader, 1, [])


def test_in_a_long_block_only_the_tests_that_alter_it_keep_their_order(project):
    more = "".join(f"def test_more{n}(cart): cart.append(1)\n" for n in range(30))
    project.write(lib=PRICE, test_m=SUITE.format(first="cart", body=f"cart.append(1)\n{more}"))
    project.run()
    edit(project)
    result = project.run(may_rerun=True)
    assert result.names == ["target", "first", *(f"more{n}" for n in range(30)), "second"]
    assert result.setups["cart"] == 1


def test_a_long_class_keeps_its_order_if_one_test_alters_it(project):
    more = "".join(f"    def test_more{n}(self): pass\n" for n in range(30))
    start = "import lib\nclass TestCart:\n    def setup_class(cls): cls.items = []\n"
    first = "    def test_first(self): self.items.append(1)\n"
    project.write(lib=PRICE, test_m=f"{start}{first}{more}    def test_target(self): lib.price()")
    collected = project.run().names
    edit(project)
    assert project.run(may_rerun=True).names == collected


def test_tests_that_a_hook_merely_sorts_move_under_the_guard_and_otherwise_it_is_named(project):
    tests = "".join(f"def test_{name}(): pass\n" for name in "hgfedcb")
    project.write(lib=PRICE, test_m=f"import lib\ndef test_target(): lib.price()\n{tests}")
    project.write(conftest="def pytest_collection_modifyitems(items): items.sort(key=str)")
    project.run()
    edit(project)
    held = project.run("--tcp-readonly", "--tcp-guard=off")
    assert held.names[-1] == "target"
    listing = project.run("-v", "--co", "--tcp-guard=off").out
    assert "because of pytest_collection_modifyitems in conftest.py" in listing
    assert project.run(may_rerun=True).names[0] == "target"


def test_django_tests_move_in_their_class_and_those_that_flush_stay_last(project):
    database = "{'default': {'ENGINE': 'django.db.backends.sqlite3', 'NAME': ':memory:'}}"
    project.write(lib=PRICE, test_m=DJANGO, settings=f"SECRET_KEY = 'x'\nDATABASES = {database}")
    flags = "-p", "django", "--ds=settings"
    plain = project.run(*flags)
    edit(project)
    result = project.run(*flags, may_rerun=True)
    assert result.names.index("target") < result.names.index("first")
    assert (result.names[-1], result.setups) == ("flush", plain.setups)
