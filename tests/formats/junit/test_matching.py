import csv

import pytest

from tests.formats.samples import case, report
from tests.shared_data import data_folder


def pytest_report(*addresses, suite="pytest", more=""):
    return report(
        *(case(name, "", classname, more=more) for classname, name in addresses), suite=suite
    )


@pytest.mark.parametrize("prefix", ["", "linux.py3.", "tests."])
@pytest.mark.parametrize("evidence", ["checkout", "store", "file attribute"])
def test_any_evidence_says_where_the_path_ends(read, evidence, prefix):
    path = "tests/v1.2/Checks.py"
    read.checkout(*[path] * (evidence == "checkout"))
    known = [f"{path}::test_other"] * (evidence == "store")
    more = 'file="tests\\v1.2\\Checks.py"' * (evidence == "file attribute")
    content = pytest_report((f"{prefix}tests.v1.2.Checks.lower", "test_a[x.y]"), more=more)
    assert list(read.verdicts(content, known_tests=known)) == [f"{path}::lower::test_a[x.y]"]
    assert read.notices == []


def test_with_no_evidence_conventions_decide_and_the_guesses_are_shown(read):
    content = pytest_report(
        ("tests.test_api.test_a.lower", "test_b"), ("app.checks.TestC", "test_d")
    )
    assert list(read.verdicts(content)) == [
        "tests/test_api/test_a.py::lower::test_b",
        "app/checks.py::TestC::test_d",
    ]
    assert (
        "for 2 tests, and guessed the node id: 'tests/test_api/test_a.py::lower::test_b'"
        in read.said
    )


def test_a_deleted_file_is_not_taken_for_a_namesake(read):
    read.checkout("test_gone.py", "tests/test_a.py", "tests.py")
    content = pytest_report(("tests.test_a", "test_b"), ("tests.test_gone.TestC", "test_d"))
    assert list(read.verdicts(content)) == [
        "tests/test_a.py::test_b",
        "tests/test_gone.py::TestC::test_d",
    ]
    assert "for 1 test," in read.said


def test_the_store_decides_between_a_class_and_a_module_of_one_name(read):
    read.checkout("test_a.py", "test_a/b.py")
    content = pytest_report(("test_a.b", "test_c"))
    assert list(read.verdicts(content)) == ["test_a/b.py::test_c"]
    assert list(read.verdicts(content, known_tests=["test_a.py::b::test_c"])) == [
        "test_a.py::b::test_c"
    ]


def test_a_group_suffix_is_dropped_but_not_an_at_sign_in_a_parameter(read):
    content = pytest_report(
        *[("test_a", name) for name in ["test_b@db", "test_c[x@y]@db", "test_d[x@y]"]]
    )
    assert list(read.verdicts(content)) == [
        "test_a.py::test_b",
        "test_a.py::test_c[x@y]",
        "test_a.py::test_d[x@y]",
    ]


def test_a_renamed_suite_is_still_known_as_pytest(read):
    assert list(read.verdicts(pytest_report(("tests.test_a", "test_b"), suite="unit"))) == [
        "tests/test_a.py::test_b"
    ]


def test_the_id_of_a_run_does_not_depend_on_the_checkout(read):
    content = pytest_report(("ci.test_a", "test_b"))
    (before,) = read.runs(content)
    read.checkout("test_a.py")
    (after,) = read.runs(content)
    assert before.tests != after.tests
    assert before.id == after.id


SUITE = """
import pytest

attempts = []

@pytest.fixture
def broken():
    yield
    raise RuntimeError

@pytest.mark.parametrize("value", ["a.b", "x::y", "é", "]@["])
def test_value(value): assert value != "x::y"

def test_twice_broken(broken): assert False

@pytest.mark.xfail
def test_expected(): assert False

@pytest.mark.flaky(reruns=1)
def test_retried():
    attempts.append(1)
    assert len(attempts) > 1

class TestOuter:
    class TestInner:
        @pytest.mark.xdist_group("db")
        def test_grouped(self): pass
"""
MODULE = "tests/v1.2/test_all.py"
EXPECTED = {
    f"{MODULE}::test_value[a.b]": "pass",
    f"{MODULE}::test_value[x::y]": "fail",
    f"{MODULE}::test_value[\\xe9]": "pass",
    f"{MODULE}::test_value[]@[]": "pass",
    f"{MODULE}::test_twice_broken": "fail",
    f"{MODULE}::test_retried": "flaky",
    f"{MODULE}::TestOuter::TestInner::test_grouped": "pass",
    "tests/test_guide.txt::test_guide.txt": "pass",
}


@pytest.mark.parametrize(
    "options", ["--junit-prefix=ci.linux -o junit_family=xunit1", "-n1 --dist=loadgroup"]
)
def test_a_report_of_real_pytest_gives_the_live_node_ids(read, project, options):
    pytest.importorskip("xdist")
    pytest.importorskip("pytest_rerunfailures")
    read.write(project.root / MODULE, SUITE)
    read.write(project.root / "tests/test_guide.txt", ">>> 1\n1\n")
    read.write(project.root / "tests/test_broken.py", "import not_installed")
    read.write(
        project.root / "tests/test_skipped.py",
        "import pytest; pytest.importorskip('not_installed')",
    )
    plugins = ["-p", "xdist.plugin", "-p", "pytest_rerunfailures"]
    project.plain(
        *plugins, "--junitxml=out.xml", "--continue-on-collection-errors", *options.split()
    )
    # Older releases of pytest and pytest-rerunfailures leave no trace of a retry in the report.
    traced = (project.root / "out.xml").read_text(encoding="utf-8").count('name="test_retried"') > 1
    expected = EXPECTED if traced else EXPECTED | {f"{MODULE}::test_retried": "pass"}
    assert read.verdicts(project.root / "out.xml", root=project.root) == expected
    assert "tests.test_broken" in read.said
    assert "guessed" not in read.said


SAMPLES = [
    "xunit2",
    "xunit1",
    "prefix",
    "xdist",
    "rerun",
    "collection-error",
    "collection-error-continued",
]


@pytest.mark.parametrize("evidence", ["checkout", "store"])
@pytest.mark.parametrize("name", [*(f"pytest/{name}" for name in SAMPLES), "ctest/ctest"])
def test_sample_reports_give_the_verdicts_that_their_runner_saw(read, name, evidence):
    with (data_folder("junit") / f"{name}.expected.csv").open(
        encoding="utf-8", newline=""
    ) as stream:
        expected = {row["test"]: row["verdict"] for row in csv.DictReader(stream)}
    if evidence == "checkout":
        read.checkout(*(test.partition("::")[0] for test in expected))
    verdicts = read.verdicts(
        data_folder("junit") / f"{name}.xml", known_tests=expected if evidence == "store" else ()
    )
    assert {
        test: verdict.replace("flaky", "pass") for test, verdict in verdicts.items()
    } == expected
    assert "guessed" not in read.said
