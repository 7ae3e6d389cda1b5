"""The groups that shared fixtures make."""

import os

import pytest

from tests.project import checked
from tests.suites import compare_with_plain

MIXED = (
    "def test_a(shared): pass\ndef test_b(): pass\ndef test_c(shared): pass\ndef test_d(): pass\n"
)
CLASS = "class TestIt{}:\n    {}\n    def test_a(self): pass\n    def test_b(self): pass\n"
# The last four seeds make suites that are known to be hard.
SEEDS = sorted({*range(int(os.environ.get("DYNAMIC_TCP_TEST_SUITES", 8))), 155, 599, 606, 1743})


def fixture(name, scope, params=None, needs=""):
    decorator = f"@pytest.fixture(scope={scope!r}, params={params})"
    return f"import pytest\n{decorator}\ndef {name}({needs}): yield\n"


def using(*arguments):
    return "".join(f"def test_{n}({names}): pass\n" for n, names in enumerate(arguments))


def with_parameter(name, value, scope=None):
    marker = f"parametrize('db', [{value}], indirect=True, scope={scope!r})"
    return f"@pytest.mark.{marker}\ndef test_{name}(db): pass\n"


@pytest.fixture
def groups_of(suite):
    def groups_of(source, **how):
        suite.write(test_m=source)
        groups = [group for group in suite.describe(**how).groups if group.tests]
        return sorted({(tuple(group.tests), group.ordered) for group in groups})

    return groups_of


@pytest.mark.parametrize("seed", SEEDS)
def test_generated_suites_have_the_outcomes_of_plain_pytest_and_no_more_setups(tmp_path, seed):
    assert compare_with_plain(tmp_path, seed) == []


@pytest.mark.parametrize(
    ("scope", "order"),
    [
        ("module", "e a b c d"),
        ("session", "e d c b a"),
        ("class", "e d c b a"),
        ("function", "e d c b a"),
    ],
)
def test_only_a_fixture_that_may_be_set_up_again_holds_tests(suite, scope, order):
    suite.write(test_m=fixture("shared", scope) + MIXED, test_n=checked("e"))
    assert suite.backwards() == order


def test_users_of_a_package_fixture_stay_together_in_any_order(suite):
    conftest = fixture("shared", "package")
    suite.write({"pkg/__init__.py": "", "pkg/conftest.py": conftest, "pkg/test_m.py": MIXED})
    assert suite.backwards() == "d c a b"


def test_each_parameter_is_an_instance_of_its_own(groups_of):
    source = fixture("db", "session", [1, 2]) + using("db", "db")
    assert groups_of(source) == [((0, 1), False), ((2, 3), False)]


def test_a_fixture_ends_with_the_one_that_it_is_built_on(groups_of):
    source = fixture("db", "session", [1, 2]) + fixture("table", "module", needs="db")
    assert ((0, 1), True) in groups_of(source + using("table", "table"))


def test_a_function_fixture_passes_on_what_it_needs(groups_of):
    source = fixture("db", "module") + fixture("row", "function", needs="db")
    assert groups_of(source + using("db", "row")) == [((0, 1), True)]


def test_a_fixture_passes_on_the_one_that_it_overrides(suite, groups_of):
    suite.write(conftest=fixture("db", "module"))
    assert groups_of(fixture("db", "function", needs="db") + using("db", "db")) == [((0, 1), True)]


def test_a_fixture_that_collection_cannot_see_counts_when_it_is_named(groups_of):
    source = fixture("db", "module") + using("request", "request")
    requested = {"test_m.py::test_0": ["db"], "test_m.py::test_1": ["db"]}
    assert groups_of(source) == []
    assert groups_of(source, requested=requested) == [((0, 1), True)]


def test_a_parameter_that_comes_back_keeps_the_tests_between_in_order(groups_of):
    """If the test between is skipped, plain pytest sets the fixture up only once."""
    tests = "def test_a(db): pass\n" + with_parameter("b", 1) + "def test_c(db): pass\n"
    assert groups_of(fixture("db", "session") + tests) == [((0, 1, 2), True)]


def test_a_fixture_to_which_parametrize_gives_several_scopes_keeps_collected_order(groups_of):
    tests = with_parameter("a", 1, "module") + "def test_b(): pass\ndef test_c(db): pass\n"
    assert ((0, 1, 2), True) in groups_of(fixture("db", "session") + tests)


def test_a_function_fixture_is_shared_once_parametrize_widens_it(groups_of):
    tests = with_parameter("a", 1, "module") + with_parameter("b", 1, "module")
    assert groups_of(fixture("db", "function") + tests) == [((0, 1), True)]


@pytest.mark.parametrize("scope", ["module", "class"])
def test_a_test_stays_on_its_own_side_of_a_fixtures_lifetime(suite, scope):
    methods = """
class TestSides:
    def test_before(self): pass
    def test_user(self, shared): pass
    def test_after(self): pass
"""
    suite.write(test_m=fixture("shared", scope) + methods, test_n=checked("x"))
    assert suite.backwards() == "x before user after"


@pytest.mark.parametrize(
    ("source", "order"),
    [
        (CLASS.format("", "pass"), "b a"),
        (CLASS.format("(TestCase)", "def setUp(self): pass"), "b a"),
        (CLASS.format("(TestCase)", "setUpClass = classmethod(lambda cls: None)"), "a b"),
        (CLASS.format("(TestCase)", "tearDownClass = classmethod(lambda cls: None)"), "a b"),
        (CLASS.format("", "teardown_class = classmethod(lambda cls: None)"), "a b"),
        (CLASS.format("", "pass") + "def tearDownModule(): pass", "a b"),
    ],
)
def test_a_class_keeps_its_order_only_where_it_shares_state(suite, source, order):
    suite.write(test_m=f"from unittest import TestCase\n{source}")
    assert suite.backwards() == order


def test_a_plugins_private_fixture_is_named_by_its_plugin_and_only_once(project):
    plugin = "import pytest\n@pytest.fixture(scope='module', autouse=True)\ndef _db(): yield []\n"
    project.write(pytest_shop=plugin, test_m=checked("a", "b"), test_n=checked("c", "d"))
    line = project.run("-v", "-p", "pytest_shop", reverse=True).ours[-1]
    assert line.endswith("because of the setup that pytest-shop does once for each module")


def test_a_packages_own_setup_runs_once(project):
    files = {
        "pkg/__init__.py": "def setup_module(): print('SETUP')",
        "pkg/test_m.py": checked("a", "c"),
    }
    project.write(
        files,
        test_n=checked("b"),
        conftest="def pytest_dynamic_tcp_static_scores(): return [1, 3, 2]",
    )
    result = project.run("-s", "pkg", "test_n.py")
    assert (result.names, result.out.count("SETUP")) == (["c", "a", "b"], 1)


def test_the_header_names_the_fixture_that_holds_most_tests(project):
    project.write(test_m=fixture("shared", "module") + MIXED, test_n=checked("e"))
    result = project.run("-v", reverse=True)
    assert (result.names, result.setups) == ([*"eabcd"], {"shared": 1})
    assert result.ours[-1] == (
        "80% of the tests keep their order, because of the fixture shared of test_m.py"
    )
