"""Nothing of ours shows in the user's run, and nothing that we lack ends it."""

import json

import pytest

from tests.project import checked

SNAPSHOTS = "import time\n" + "".join(
    f"def test_{name}(snapshot): time.sleep(0.05); assert snapshot == {name!r}\n" for name in "abc"
)
STORED_SNAPSHOTS = "# serializer version: 1\n" + "".join(
    f"# name: test_{name}\n  {name!r}\n# ---\n" for name in "abc"
)


@pytest.mark.parametrize("has_flock", [True, False])
def test_no_warning_and_no_log_record_reaches_the_user(project, has_flock):
    conftest = f"""
        import errno, fcntl, logging, sys
        logging.basicConfig(level=logging.DEBUG, stream=sys.__stderr__, format="LOGGED %(name)s")
        def missing(*arguments):
            raise OSError(errno.ENOSYS, "not here")
        fcntl.flock = fcntl.flock if {has_flock} else missing
    """
    project.write(conftest=conftest, test_m=checked("a", "b"))
    if has_flock:  # One case has a history to order by, and the other is a first run.
        project.learn("b", tests=["test_m.py::test_a", "test_m.py::test_b"])
    result = project.run("-W", "error", "-s", env={"PYTHONWARNINGS": "error"})
    assert (result.code, "LOGGED" in result.out) == (0, False), result.out
    assert project.verdicts() == {"a": "pass", "b": "pass"}


def test_a_signal_that_a_test_has_blocked_waits_for_it(project):
    body = (
        "import signal, time; signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1]); "
        "os.kill(os.getpid(), signal.SIGUSR1); time.sleep(0.1); signal.sigwait([signal.SIGUSR1]); "
        "assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL"
    )
    project.cold = True
    project.write(test_m=checked("a", "b", body=body))
    assert project.run(env={"OPENBLAS_NUM_THREADS": "4"}).code == 0


@pytest.mark.parametrize(
    ("plugin", "flags", "words"),
    [
        ("import sys; sys.modules['_sqlite3'] = None", (), "lacks the module _sqlite3"),
        ("import pytest; pytest.__version__ = '7.4.0'", (), "pytest 7.4.0 is older than 8.0"),
        ("import xdist; xdist.__version__ = '3.1.0'", ("-p", "xdist", "-n1"), "older than 3.8"),
    ],
    ids=["sqlite3", "pytest", "xdist"],
)
def test_what_is_missing_or_too_old_costs_a_warning(project, plugin, flags, words):
    project.cold = "sqlite3" in plugin
    project.write(early=plugin, test_m=checked("a", "b"))
    result = project.run(
        "-q", "-p", "early", "-p", "dynamic_tcp", *flags, on=False, warns=1, fail="test_b"
    )
    assert (result.code, result.names, project.store.exists()) == (1, ["a", "b"], False)
    assert words in result.warnings[0]


def test_tests_see_the_same_random_numbers_and_environment(project):
    project.write(
        test_m=checked("a", "b"),
        conftest="import random, numpy; random.seed(1); numpy.random.seed(1)",
        test_n="""
        import os, random, threading, numpy
        def test_sees():
            numbers = random.random(), numpy.random.random()
            print("SEES", numbers, len(os.environ), threading.active_count())
        """,
    )
    seen = [
        run("-s", "--tcp-static=random").out.partition("SEES")[2].split("\n")[0]
        for run in (project.plain, project.run)
    ]
    assert seen[0] == seen[1] != ""


def test_allure_lists_the_same_teardown_steps(project):
    project.write(
        test_m="import pytest\n@pytest.fixture(scope='module')\n"
        "def db(): yield\ndef test_a(db): pass"
    )

    def steps(run, folder):
        run("-p", "allure_pytest", f"--alluredir={folder}")
        containers = (project.root / folder).glob("*container.json")
        return [
            step["name"] for file in containers for step in json.loads(file.read_text())["afters"]
        ]

    assert steps(project.run, "ours") == steps(project.plain, "plain")


@pytest.mark.parametrize("flag", ["--tcp-budget=0.01s", "--tcp-replay=order.txt"])
def test_leaving_tests_out_neither_fails_for_their_snapshots_nor_deletes_them(project, flag):
    stored = project.root / "__snapshots__/test_m.ambr"
    project.write({"order.txt": "test_m.py::test_b", stored: STORED_SNAPSHOTS}, test_m=SNAPSHOTS)
    result = project.run("-p", "syrupy", flag)
    assert (result.code, len(result.names)) == (0, 1)
    refused = project.run("-p", "syrupy", flag, "--snapshot-update")
    assert (refused.code, stored.read_text()) == (pytest.ExitCode.USAGE_ERROR, STORED_SNAPSHOTS)
    assert "update snapshots in a run of all tests" in refused.out
