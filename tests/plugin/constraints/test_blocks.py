"""What stays together, and what keeps its order.

The static order is reversed, so whatever is free shows it.
"""

import os

import pytest

from tests.project import checked
from tests.suites import compare_with_plain

FIXTURE = "import pytest\n@pytest.fixture(scope={!r}, params={})\ndef shared(request): yield\n"
MIXED = (
    "def test_a(shared): pass\ndef test_b(): pass\ndef test_c(shared): pass\ndef test_d(): pass\n"
)
CLASS = "class TestIt{}:\n    {}\n    def test_a(self): pass\n    def test_b(self): pass\n"
# The last are tricky.
SEEDS = sorted({*range(int(os.environ.get("DYNAMIC_TCP_TEST_SUITES", 25))), 155, 599, 606, 1743})


@pytest.mark.parametrize("seed", SEEDS)
def test_generated_suites_keep_the_promise(tmp_path, seed):
    assert compare_with_plain(tmp_path, seed) == []


def test_a_module_with_a_fixture_of_its_own_stays_in_order_and_others_move_alone(project):
    project.write(test_m=FIXTURE.format("module", None) + MIXED, test_n=checked("e"))
    result = project.as_plain("-v")
    assert "".join(result.names) == "eabcd"
    assert result.ours[-1] == (
        "80% of the tests keep their order, because of the fixture shared of test_m.py"
    )


def test_a_plugins_private_fixture_is_named_by_its_plugin_and_only_once(project):
    plugin = "import pytest\n@pytest.fixture(scope='module', autouse=True)\ndef _db(): yield []\n"
    project.write(pytest_shop=plugin, test_m=checked("a", "b"), test_n=checked("c", "d"))
    line = project.run("-v", "-p", "pytest_shop", reverse=True).ours[-1]
    assert line.endswith("because of the setup that pytest-shop does once for each module")


def test_users_of_a_package_fixture_stay_together_in_any_order(project):
    files = {
        "pkg/__init__.py": "",
        "pkg/conftest.py": FIXTURE.format("package", None),
        "pkg/test_m.py": MIXED,
    }
    project.write(files)
    assert "".join(project.as_plain().names) == "dcab"


def test_each_parameter_of_a_session_fixture_is_set_up_once(project):
    project.write(
        conftest=FIXTURE.format("session", [1, 2]),
        test_m="def test_a(shared): pass\ndef test_b(shared): pass",
    )
    assert project.as_plain().names == ["b[2]", "a[2]", "b[1]", "a[1]"]


def test_a_skipped_test_with_another_parameter_does_not_split_a_fixtures_users(project):
    other = (
        "@pytest.mark.skipif('True')\n@pytest.mark.parametrize('shared', [1], indirect=True)\n"
        "def test_b(shared"
    )
    project.write(
        test_m=FIXTURE.format("module", None) + MIXED.replace("def test_b(", other),
        test_n=checked("e"),
    )
    assert project.as_plain().names == ["e", "a", "b[1]", "c", "d"]


def test_a_plain_session_fixture_holds_nothing_together(project):
    project.write(test_m=FIXTURE.format("session", None) + MIXED)
    assert "".join(project.as_plain().names) == "dcba"


def test_a_class_fixture_outside_any_class_is_shared_with_nobody(project):
    project.write(test_m=FIXTURE.format("class", None) + MIXED)
    assert "".join(project.as_plain().names) == "dcba"


@pytest.mark.parametrize(
    ("source", "order"),
    [
        (CLASS.format("", "pass"), "ba"),
        (CLASS.format("(TestCase)", "def setUp(self): pass"), "ba"),
        (CLASS.format("(TestCase)", "setUpClass = classmethod(lambda cls: None)"), "ab"),
        (CLASS.format("(TestCase)", "tearDownClass = classmethod(lambda cls: None)"), "ab"),
        (CLASS.format("", "teardown_class = classmethod(lambda cls: None)"), "ab"),
        (CLASS.format("", "pass") + "def tearDownModule(): pass", "ab"),
        ("@pytest.mark.keep_order\n" + CLASS.format("", "pass"), "ab"),
        (CLASS.format("", "pass") + "pytestmark = pytest.mark.keep_order", "ab"),
    ],
)
def test_a_class_keeps_its_order_only_where_it_shares_state(project, source, order):
    project.write(test_m=f"import pytest\nfrom unittest import TestCase\n{source}")
    assert "".join(project.as_plain().names) == order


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


@pytest.mark.parametrize(
    "glob", ["sub/*.py", "sub", "test_m.py", "**/test_m.py", "./sub/test_m.py"]
)
def test_the_ini_list_keeps_files_in_order_at_any_granularity(project, glob):
    project.write({"sub/test_m.py": checked("a", "b"), "zub/test_n.py": checked("c", "d")})
    project.write(other="")
    project.ini(f"dynamic_tcp_keep_order = other.py {glob}")
    assert "".join(project.run("--tcp-granularity=test", reverse=True).names) == "dcab"


@pytest.mark.parametrize(
    ("granularity", "order"), [("test", "edcba"), ("class", "decab"), ("module", "deabc")]
)
def test_granularity_says_what_moves_as_one(project, granularity, order):
    source = CLASS.format("", "pass") + checked("c")
    shared = FIXTURE.format("module", None) + "def test_d(shared): pass\ndef test_e(shared): pass"
    project.write(test_m=source, test_n=shared)
    assert "".join(project.run(f"--tcp-granularity={granularity}", reverse=True).names) == order


@pytest.mark.parametrize(("fixture", "later"), [("shared", "ab"), ("tmp_path", "ba")])
def test_tests_that_take_request_keep_their_order_until_it_is_known_what_they_ask_for(
    project, fixture, later
):
    tests = (f"def test_{name}(request): request.getfixturevalue({fixture!r})\n" for name in "ab")
    project.write(test_m=FIXTURE.format("module", None) + "".join(tests))
    assert ["".join(project.run(reverse=True).names) for _ in range(2)] == ["ab", later]


def test_a_shared_fixtures_time_is_not_charged_to_a_test(project):
    slow = (
        "import time, pytest\n@pytest.fixture(scope='module')\n"
        "def shared(): time.sleep(1); yield; time.sleep(1)\n"
    )
    project.write(test_m=slow + MIXED, test_n=checked("e", body="import time; time.sleep(0.05)"))
    project.run()
    assert max(seconds for _, _, seconds in project.runs()[0].results()) < 1
    assert project.run("--tcp-static=fastest").names[-1] == "e"


def test_a_bracket_in_a_folders_name_does_not_join_functions_that_keep_their_order(project):
    marks = "@pytest.mark.keep_order\n@pytest.mark.parametrize('x', [1, 2])\n"
    source = f"import pytest\n{marks}def test_a(x): pass\n{marks}def test_b(x): pass"
    project.write({"[slug]/test_m.py": source})
    assert project.as_plain().names == ["b[1]", "b[2]", "a[1]", "a[2]"]
