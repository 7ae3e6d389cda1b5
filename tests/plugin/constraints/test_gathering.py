"""The constraints from our own options, from hooks, and from fixtures that plugins hide."""

from importlib.metadata import version

import pytest

from pytest_dynamic_tcp.plugin.settings import Granularity
from pytest_dynamic_tcp.store.footprints.tables import Footprint
from tests.plugin.collecting import backwards
from tests.project import checked, marked

CLASS = "class TestIt:\n    def test_a(self): pass\n    def test_b(self): pass\n"
FIXTURE = "import pytest\n@pytest.fixture(scope={!r}, autouse=True)\ndef shared(): yield\n"
SORTING = "def pytest_collection_modifyitems(items): items.sort(key=lambda item: {})"


@pytest.mark.parametrize(
    "source",
    [
        f"@pytest.mark.keep_order\n{CLASS}",
        f"@pytest.mark.incremental\n{CLASS}",
        f"{CLASS}pytestmark = pytest.mark.keep_order",
    ],
)
def test_a_marker_keeps_its_class_or_module_in_order(suite, source):
    suite.write(test_m=f"import pytest\n{source}", test_n=checked("x"))
    assert suite.backwards() == "x a b"


def test_a_marker_on_a_function_keeps_only_its_cases_in_order_even_in_a_bracketed_folder(suite):
    marks = "@pytest.mark.keep_order\n@pytest.mark.parametrize('x', [1, 2])\n"
    source = f"import pytest\n{marks}def test_a(x): pass\n{marks}def test_b(x): pass"
    suite.write({"[slug]/test_m.py": source})
    assert suite.backwards() == "b[1] b[2] a[1] a[2]"


def test_the_ini_list_keeps_files_in_order_at_any_granularity(project):
    project.write({"sub/test_m.py": checked("a", "b"), "zub/test_n.py": checked("c")}, other="")
    project.ini("dynamic_tcp_keep_order = other.py sub/*.py")
    assert project.run("--tcp-granularity=test", reverse=True).names == ["c", "a", "b"]


@pytest.mark.parametrize(
    ("granularity", "order"),
    [("test", "e d c b a"), ("class", "d e c a b"), ("module", "d e a b c")],
)
def test_granularity_says_what_moves_as_one(suite, granularity, order):
    suite.write(test_m=CLASS + checked("c"), test_n=FIXTURE.format("module") + checked("d", "e"))
    assert suite.backwards(granularity=Granularity(granularity)) == order


@pytest.mark.parametrize(
    ("key", "strict", "relaxed"),
    [
        ("'slow' in item.name", "c b a slow1 slow2", "c b a slow2 slow1"),
        ("-item.location[1]", "c slow2 b a slow1", "slow1 a b slow2 c"),
    ],
    ids=["two parts", "a mere sort"],
)
def test_what_a_conftest_has_moved_stays_until_soft_constraints_are_relaxed(
    suite, key, strict, relaxed
):
    suite.write(conftest=SORTING.format(key), test_m=checked("slow1", "a", "b", "slow2", "c"))
    collected = suite.describe()
    assert "conftest.py" in collected.hooks
    assert backwards(collected) == strict
    assert backwards(collected, relaxing=[Footprint(b"", 1.0, False)] * 5) == relaxed


def test_a_forked_test_stays_behind_the_setup_that_it_inherits(suite):
    suite.write(conftest=FIXTURE.format("session"), test_m=marked("a", "b forked", "c"))
    assert suite.backwards("-p", "pytest_forked") == "c a b"


@pytest.mark.parametrize("how", ["mark", "ini"])
def test_tests_that_share_an_event_loop_stay_together(project, how):
    old = version("pytest-asyncio").startswith("0.23")  # The last that runs on pytest 8.0.
    if old and how == "ini":
        pytest.skip("this pytest-asyncio has no default loop scope")
    scope = f"{'scope' if old else 'loop_scope'}='module'"
    project.ini(
        "asyncio_default_fixture_loop_scope = function",
        "asyncio_default_test_loop_scope = module" * (how == "ini"),
    )
    project.write(
        test_m=f"""
        import asyncio, pytest
        pytestmark = pytest.mark.asyncio({scope if how == "mark" else ""})
        LOOPS = []
        async def test_a(): LOOPS.append(asyncio.get_running_loop())
        async def test_b(): assert LOOPS == [asyncio.get_running_loop()]
        """,
        test_n=checked("c"),
    )
    result = project.run("-p", "asyncio", reverse=True)
    assert (result.names, result.code) == (["c", "a", "b"], 0)
