"""Beside the real plugins. The static order is reversed, so whatever is free shows it."""

import re
from importlib.metadata import version

import pytest

from tests.project import checked, marked

MODULE_FIXTURE = (
    "import pytest\n@pytest.fixture(scope='module', autouse=True)\ndef shared(): yield\n"
)

# pytest-forked 1.7.5 cannot pass the reports of pytest 9.2 to the parent, with or without us. This
# lets it.
MEND_FORKED = """
import pytest_forked
serialize = pytest_forked.serialize_report
pytest_forked.serialize_report = lambda report: {
    name: value for name, value in serialize(report).items() if name != "_id"
} | {"nodeid": report.nodeid}
"""


def test_reruns_give_one_verdict_and_no_more_setups(project):
    flaky = "def test_flaky(tries=[]): tries.append(1); assert len(tries) > 1\n"
    project.write(
        test_m=MODULE_FIXTURE + checked("a", "b") + flaky,
        test_n=checked("c", "d") + flaky.replace("ky(", "p("),
    )
    project.as_plain("-p", "rerunfailures", "--reruns=2", fail="test_a test_d")
    expected = {
        "a": "fail",
        "b": "pass",
        "flaky": "flaky",
        "c": "pass",
        "d": "fail",
        "flap": "flaky",
    }
    assert (project.verdicts(), len(project.runs()[0].order)) == (expected, 6)


@pytest.mark.parametrize(("attempts", "second"), [(1, "b"), (9, "c")])
def test_the_next_test_follows_the_last_attempt(project, attempts, second):
    project.write(test_a=f"def test_a(tries=[]): tries.append(1); assert len(tries) > {attempts}")
    project.write(test_b=checked("b"), test_c=checked("c"))
    project.learn("a c", tests=[f"test_{name}.py::test_{name}" for name in "abc"])
    args = "-p", "rerunfailures", "--reruns=2", "--tcp-static=collected", "--tcp-scheduler=cp"
    assert project.run(*args).names[:2] == ["a", second]


@pytest.mark.parametrize("flags", [(), ("--forked",)])
def test_a_forked_test_may_be_the_last_of_its_module(project, flags):
    project.write(conftest=MEND_FORKED, test_m=checked("z"), test_n=marked("a forked", "b", "c"))
    assert project.as_plain("-p", "pytest_forked", *flags, fail="test_a").names == [
        "c",
        "b",
        "a",
        "z",
    ]
    assert project.verdicts() == {"a": "fail", "b": "pass", "c": "pass", "z": "pass"}


def test_a_forked_test_stays_behind_the_setup_that_it_inherits(project):
    project.write(
        conftest=MEND_FORKED + MODULE_FIXTURE.replace("module", "session"),
        test_m=marked("a", "b forked", "c"),
    )
    assert project.as_plain("-p", "pytest_forked").names == ["c", "a", "b"]


@pytest.mark.parametrize(("least", "code"), [(50, 0), (99, 1)])
def test_coverage_has_the_same_total_and_exit_code(project, least, code):
    project.write(app="def used():\n    return 1\ndef unused():\n    return 2")
    project.write(test_m=checked("a", "b", body="import app; app.used()"))
    result = project.as_plain("-p", "pytest_cov", "--cov=app", f"--cov-fail-under={least}")
    assert result.code == code
    assert re.search(r"TOTAL .* 75%", result.out)


def test_dependency_marks_keep_their_order_across_modules(project):
    project.write(
        test_m=marked("a dependency(name='a')", "b"),
        test_n=marked("c dependency(depends=['a'], scope='session')", "d"),
    )
    assert project.as_plain("-p", "dependency", "--tcp-granularity=test").names == [
        "d",
        "a",
        "c",
        "b",
    ]


def test_automarked_dependencies_keep_the_whole_order(project):
    project.ini("automark_dependency = true")
    project.write(test_m=marked("a", "b dependency(depends=['test_a'])"))
    assert project.as_plain("-p", "dependency").names == ["a", "b"]


@pytest.mark.parametrize(
    ("tests", "flags", "order"),
    [
        (
            ["a order('last')", "b", "c", "d order(2)", "e order(1)", "f order('first')"],
            [],
            "fedzcba",
        ),
        (["a order(after='test_c')", "b", "c", "d"], [], "zdcab"),
        (["a", "b", "c order(before='test_m.py::test_a')"], [], "zbca"),
        (["a", "b order(1)"], ["--order-scope=module"], "zba"),
        (["a", "b m1"], ["--order-marker-prefix=m"], "bza"),
    ],
)
def test_pytest_order_outranks_any_score(project, tests, flags, order):
    project.write(test_m=marked(*tests), test_n=checked("z"))
    assert "".join(project.as_plain("-p", "pytest_order", *flags).names) == order


def test_django_tests_move_only_inside_their_tier(project):
    project.ini("DJANGO_SETTINGS_MODULE = settings")
    project.write(
        settings=(
            "DATABASES = {'default': {'ENGINE': 'django.db.backends.sqlite3', 'NAME': "
            "':memory:'}}\nUSE_TZ = True"
        ),
        test_m=marked(
            "a",
            "b",
            "c django_db(transaction=True)",
            "d django_db",
            "e django_db",
            "f django_db(True)",
        ),
    )
    result = project.as_plain("-p", "django")
    assert ("".join(result.names), result.code) == ("edfcba", 0)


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
    result = project.as_plain("-p", "asyncio")
    assert (result.names, result.code) == (["c", "a", "b"], 0)


def test_stepwise_is_recorded_but_not_reordered(project):
    project.write(test_m=checked(*"abc"))
    assert project.run("--sw", reverse=True, fail="test_b").names == ["a", "b"]
    result = project.run("--sw", reverse=True)
    assert result.names == ["b", "c"]
    assert "not reordering, because --stepwise would skip tests in any other order" in result.ours
    assert len(project.runs()) == 2


@pytest.mark.parametrize(
    ("flag", "order"), [("--ff", "cayxdb"), ("--lf", "ca"), ("--nf", "yxdcba")]
)
def test_what_the_user_put_first_stays_first(project, flag, order):
    project.write(test_m=checked(*"abcd"))
    project.plain(fail="test_a test_c")
    project.write(test_m=checked(*("xyabcd" if flag == "--nf" else "abcdxy")))
    assert "".join(project.run(flag, reverse=True).names) == order


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        (("-p", "randomly", "--randomly-seed=3"), "pytest-randomly"),
        (("-p", "random_order", "--random-order-seed=3"), "pytest-random-order"),
    ],
)
def test_a_shuffle_is_the_collected_order(project, flags, name):
    project.write(test_m=checked(*"abcdefgh"))
    result = project.run(*flags, "--tcp-scheduler=none", reverse=True)
    assert result.order == project.plain(*flags).order[::-1] != sorted(result.order, reverse=True)
    assert f"{name}'s shuffle is the collected order" in result.ours[0]


@pytest.mark.parametrize("group", [1, 2])
def test_a_shard_holds_the_tests_that_it_holds_without_us(project, group):
    project.write(test_m=checked(*"abcdef"))
    assert len(project.as_plain("-p", "pytest-split", "--splits=2", f"--group={group}").order) == 3


def test_so_does_a_shard_cut_by_the_outermost_wrapper_of_a_late_conftest(project):
    sharder = """
    import pytest
    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(items):
        yield
        del items[2:]
    """
    project.write({"deep/er/conftest.py": sharder, "deep/er/test_m.py": checked(*"abcd")})
    assert project.as_plain().names == ["b", "a"]


def test_a_test_that_pytest_timeout_kills_the_process_over_runs_first_next_time(project):
    project.write(test_m=checked("a", body="import time; time.sleep(60)") + checked("b"))
    assert (
        project.run("-p", "timeout", "--timeout=1", "--timeout-method=thread", reverse=True).code
        == 1
    )
    assert [(row["test"][-1], row["verdict"]) for row in project.exported()] == [("b", "pass")]
    project.write(test_m=checked("b", "c", "a"))
    assert project.run().names[0] == "a"


@pytest.mark.parametrize(
    "freeze",
    [
        "freezegun.freeze_time('2001-01-01')",
        "freezegun.freeze_time('2099-01-01')",
        "time_machine.travel(0, tick=False)",
    ],
)
@pytest.mark.parametrize("when", ["at import", "in a fixture"])
def test_a_frozen_clock_harms_neither_durations_nor_the_order_of_runs(project, freeze, when):
    project.write(test_m=checked("a", "b", body="import time; time.sleep(0.05)"))
    project.run(fail="test_a")
    fixture = f"@pytest.fixture(autouse=True)\ndef frozen():\n    with {freeze}: yield"
    project.write(
        conftest="import freezegun, time_machine, pytest\n"
        + (f"{freeze}.start()" if "import" in when else fixture)
    )
    project.run(fail="test_b")
    (project.root / "conftest.py").unlink()
    project.run()
    runs = project.runs()
    assert [list(run.verdicts) for run in runs] == [[1, 0], [0, 1], [0, 0]]
    assert all(0.04 < seconds < 180 for seconds in runs[1].durations)
    assert runs[2].started - runs[0].started < 3600
