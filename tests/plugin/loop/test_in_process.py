"""A run in one process reacts to verdicts at once, and otherwise does what plain pytest does."""

import random
import re
import subprocess

import pytest

from tests.paper import paper_order
from tests.project import CHECK, checked, short

CP = "--tcp-static=collected", "--tcp-scheduler=cp"
BROKEN_TEARDOWN = """
import pytest
@pytest.fixture(scope="{}", autouse=True)
def shared():
    yield
    raise RuntimeError("teardown broke")
"""
SUBTESTS = pytest.mark.skipif(pytest.version_tuple < (9,), reason="subtests came with pytest 9")


@pytest.fixture
def related(project):
    """In collected order a1, a2, b1, b2, c1, c2. a1 and c2 have failed together."""
    project.write(**{f"test_{m}": checked(f"{m}1", f"{m}2") for m in "abc"})
    project.learn("a1 c2", tests=[f"test_{m}.py::test_{m}{n}" for m in "abc" for n in (1, 2)])


@pytest.mark.usefixtures("related")
def test_a_failure_changes_the_very_next_test_and_teardown_is_told(project):
    project.write(
        conftest=(
            "def pytest_runtest_teardown(item, nextitem): print('NEXT', nextitem and nextitem.name)"
        )
    )
    result = project.run(*CP, "-s", "--tb=no", fail="test_a1")
    assert result.names[:2] == ["a1", "c2"]
    assert re.findall(r"NEXT (\w+)", result.out) == [
        *(f"test_{name}" for name in result.names[1:]),
        "None",
    ]


def test_real_runs_follow_the_papers_algorithm(project):
    source, history = random.Random(5), []
    project.write(**{f"test_{m}": checked(*(f"{m}{n}" for n in range(4))) for m in "abc"})
    names = [f"{m}{n}" for m in "abc" for n in range(4)]
    quick = "--tcp-guard=off", "--tb=no"  # The verdicts are random, and there is nothing to verify.
    for _ in range(7):
        verdicts = {
            name: source.choice(["pass", "pass", "fail"]) for name in names if source.random() < 0.9
        }
        failing = " ".join(
            f"test_{name}" for name, verdict in verdicts.items() if verdict == "fail"
        )
        result = project.run(
            *CP, *quick, "--tcp-history-length=4", "-k", " or ".join(verdicts), fail=failing
        )
        assert result.names == paper_order(list(verdicts), history, verdicts, history_length=4)
        history.append(verdicts)


@pytest.mark.parametrize("limit", [1, 2])
def test_maxfail_stops_at_the_limit_and_reports_the_last_teardown_error(project, limit):
    project.write(conftest=BROKEN_TEARDOWN.format("session"), test_m=checked(*"abc"))
    plain, ours = (
        run(f"--maxfail={limit}", fail="test_a test_b test_c")
        for run in (project.plain, project.run)
    )
    assert (ours.code, len(ours.order), ours.setups) == (plain.code, limit, plain.setups)
    assert "teardown broke" in ours.out
    assert list(project.verdicts().values()) == ["fail"] * limit


@pytest.mark.parametrize(
    ("flags", "code", "runs"),
    [((), 2, 0), (("--continue-on-collection-errors",), 1, 1), (("-k", "none"), 2, 0)],
)
def test_a_collection_error_ends_as_in_plain_pytest(project, flags, code, runs):
    project.write(test_bad="import nothing_like_it", test_m=checked("a", "b"))
    result = project.run(*flags, "--tb=no", reverse=True)
    assert (result.code, len(result.order), len(project.runs())) == (code, 2 * runs, runs)


def test_no_tests_is_exit_code_5_and_leaves_no_file(project):
    assert project.run().code == pytest.ExitCode.NO_TESTS_COLLECTED
    assert not project.store.exists()


@pytest.mark.parametrize(
    "flag", ["--collect-only", "--setup-only", "--setup-plan", "--fixtures", "--help"]
)
def test_modes_that_run_no_test_record_nothing(project, flag):
    project.write(test_m=checked("a", "b"))
    assert project.run(flag).code == 0
    assert not project.store.exists()


@pytest.mark.parametrize(
    "protocol",
    [
        "return True",
        "runtestprotocol(item, nextitem=None); return True",
        "runtestprotocol(item, nextitem=item.parent); return True",
    ],
)
@pytest.mark.usefixtures("related")
def test_items_that_a_conftest_runs_its_own_way_leave_setup_state_sound(project, protocol):
    project.write(
        conftest=f"""
        from _pytest.runner import runtestprotocol
        def pytest_runtest_protocol(item):
            if item.name == "test_b1":
                {protocol}
        """
    )
    result = project.as_plain(
        "--tcp-static=random", "--tcp-seed=1", "--tcp-scheduler=cp", fail="test_b1 test_a1"
    )
    assert sorted(result.names) == ["a1", "a2", "b1", "b2", "c1", "c2"]


def test_where_another_plugin_owns_the_loop_the_static_order_is_kept_and_recorded(project):
    project.write(
        test_m=checked(*"abc"),
        conftest="""
        def pytest_runtestloop(session):
            for item in session.items:
                item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
            return True
        """,
    )
    result = project.as_plain(fail="test_b")
    assert result.names == ["c", "b", "a"]
    assert "another plugin ran the tests, so results did not change the order" in result.ours
    assert project.verdicts() == {"a": "pass", "b": "fail", "c": "pass"}


@pytest.mark.usefixtures("related")
def test_a_plugin_that_only_looks_at_the_loop_does_not_take_it(project):
    project.write(conftest="def pytest_runtestloop(): print('LOOKED')")
    result = project.run(*CP, fail="test_a1")
    assert (result.names[:2], result.out.count("LOOKED")) == (["a1", "c2"], 1)


def test_two_items_with_one_node_id_each_run_once(project):
    project.write(test_m=checked("a", "b"))
    project.as_plain("--keep-duplicates", "test_m.py", "test_m.py", fail="test_a")
    assert (
        sorted(row["test"][-1] + row["verdict"] for row in project.exported())
        == ["afail"] * 2 + ["bpass"] * 2
    )


def test_each_way_of_ending_gives_its_verdict(project):
    project.write(
        test_m="""
        import pytest
        @pytest.fixture
        def bad_setup(): raise RuntimeError
        @pytest.fixture
        def bad_teardown():
            yield
            raise RuntimeError
        def test_setup(bad_setup): pass
        def test_teardown(bad_teardown): pass
        def test_skipped(): pytest.skip()
        @pytest.mark.xfail
        def test_xfailed(): assert False
        @pytest.mark.xfail
        def test_own_teardown_xfailed(bad_teardown): assert False
        @pytest.mark.xfail
        def test_xpassed(): pass
        @pytest.mark.xfail(strict=True)
        def test_strict(): pass
        """
    )
    project.as_plain()
    assert project.verdicts() == {
        "setup": "fail",
        "teardown": "fail",
        "xpassed": "pass",
        "strict": "fail",
    }


@SUBTESTS
def test_subtests_give_one_verdict(project):
    project.write(
        test_m="""
        import unittest
        def test_fixture(subtests):
            for n in range(3):
                with subtests.test(n=n): assert n != 1
        def test_green(subtests):
            with subtests.test(): pass
        class Case(unittest.TestCase):
            def test_unittest(self):
                for n in range(3):
                    with self.subTest(n=n): assert n != 1
        """
    )
    assert re.findall(r"\[ *(\d+)%\]", project.as_plain().out)[-1] == "100"
    assert [(short(test), verdict.name) for test, verdict, _ in project.runs()[0].results()] == [
        ("unittest", "FAIL"),
        ("green", "PASS"),
        ("fixture", "FAIL"),
    ]


@pytest.mark.parametrize("scope", ["session", "module"])
def test_an_xfail_test_that_runs_last_does_not_swallow_a_shared_teardown_error(project, scope):
    source = BROKEN_TEARDOWN.format(scope).replace(", autouse=True", "")
    project.write(
        test_m=source + "@pytest.mark.xfail\ndef test_a(): assert False\ndef test_b(shared): pass"
    )
    plain, ours = project.plain(), project.run(reverse=True)
    assert (ours.code, plain.code) == (1, 1)
    assert ours.names == (["a", "b"] if scope == "module" else ["b", "a"])
    assert "teardown broke" in ours.out
    assert project.verdicts() == {"b": "pass"}


def test_a_shared_teardown_error_is_not_the_last_tests_verdict(project):
    project.write(conftest=BROKEN_TEARDOWN.format("session"), test_m=checked("a", "b"))
    assert project.run().code == 1
    assert project.verdicts() == {"a": "pass", "b": "pass"}


@pytest.mark.parametrize(
    "flags",
    [
        ("-p", "no:cacheprovider"),
        ("-p", "no:terminal"),
        ("-W", "error", "--strict-config", "--strict-markers"),
        ("--import-mode=importlib", "--no-summary", "--no-header"),
    ],
)
def test_all_kinds_of_item_work_under_strict_flags_and_a_warning_stays_a_warning(project, flags):
    project.write(
        {"a.spec": "", ".dynamic_tcp/history.sqlite3": "rubbish"},
        test_m='''
        """
        >>> 1 + 1
        2
        """
        import unittest
        class Case(unittest.TestCase):
            def test_case(self): pass
        ''',
        conftest="""
        import pytest
        class Spec(pytest.Item):
            def runtest(self): pass
        class File(pytest.File):
            def collect(self): yield Spec.from_parent(self, name="spec")
        def pytest_collect_file(file_path, parent):
            if file_path.suffix == ".spec": return File.from_parent(parent, path=file_path)
        """,
    )
    result = project.run("--doctest-modules", *flags, reverse=True, warns=True)
    assert (result.code, project.verdicts()) == (0, {"case": "pass", "m": "pass", "spec": "pass"})


def test_with_no_announcements_nothing_is_printed_between_tests(project):
    project.write(test_a=checked("a", "b"), test_b=checked("c"))
    assert re.search(
        r"items\n+\.F\. +\[100%\]\n",
        project.run("--tcp-announce=0", reverse=True, fail="test_b").out,
    )


def test_the_debugger_works(project):
    project.write(test_m=CHECK + checked("a", "b"))
    result = project.finish(
        project.start("--pdb", fail="test_b", reverse=True, popen={"stdin": subprocess.PIPE}),
        b"continue\n",
    )
    assert "(Pdb)" in result.out
    assert (result.code, project.verdicts()) == (1, {"b": "fail", "a": "pass"})


def test_junit_xml_holds_the_same_cases(project):
    project.write(test_a=checked("a") + "def test_b(): assert 1 == 2", test_b=checked("c"))
    broken = "@pytest.fixture(scope='{0}')\ndef of_{0}(): raise RuntimeError\n"
    project.write(conftest="import pytest\n" + broken.format("function") + broken.format("module"))
    project.write(test_c="def test_d(of_function): pass\ndef test_e(of_module): pass")

    def cases(run, **how):
        run("--junit-xml=out.xml", **how)
        text = re.sub(r' time="[^"]*"', "", (project.root / "out.xml").read_text())
        return sorted(text.rpartition("</testsuite>")[0].split("<testcase")[1:])

    assert cases(project.run, reverse=True) == cases(project.plain) != []


def test_a_fault_of_our_own_costs_one_warning_and_not_the_run(project):
    fault = (
        "from pytest_dynamic_tcp.schedule.engine import Engine; Engine.observe = lambda *_: 1 / 0"
    )
    project.write(test_m=checked(*"abc") + checked("d", body=fault))
    result = project.run(reverse=True, warns=True)
    assert (result.code, result.names) == (0, ["d", "c", "b", "a"])
    assert "ZeroDivisionError" in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("items.remove(named['d'])", "facbe"),
        ("items[items.index(named['d'])] = named['b']", "facbbe"),
    ],
)
def test_each_listed_item_runs_once_when_the_list_changes_after_a_jump(project, change, expected):
    conftest = f"""
        def pytest_runtest_teardown(item):
            items = item.session.items
            named = {{each.name[-1]: each for each in items}}
            if item.name == "test_a":
                {change}
    """
    project.write(test_m=checked(*"abcdef"), conftest=conftest)
    project.learn(*["f a"] * 3, *["e", "d"] * 4, tests=[f"test_m.py::test_{x}" for x in "abcdef"])
    flags = ["--tcp-scheduler=cp", "--tcp-k=100"]
    result = project.run(*flags, fail="test_f", env={"SPY_REVERSE": "1"})
    assert (result.names[:2], sorted(result.names)) == (["f", "a"], sorted(expected))
