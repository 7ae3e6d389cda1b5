"""The guard beside whatever else the user's command asks for."""

import json
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.plugin.guarding.guarded import NEEDY, POLLUTED, module, totals
from tests.project import checked


@pytest.mark.parametrize(
    "flags", [["-x"], ["--maxfail=2", "-q"], ["-p", "xdist", "-n", "1"]], ids=str
)
def test_the_rerun_is_the_users_own_command(project, flags):
    project.write(test_m=POLLUTED, test_n=checked("x"))
    assert project.ends_as_plain(*flags).rerun
    assert project.run(*flags).verifications == []


def test_only_the_rerun_shows_in_junit_xml_coverage_and_the_cache(project):
    victim = "if state:\n        assert False"
    project.write(test_m=module(victim=victim, polluter="state.add(1)"))
    flags = ["--junitxml=out.xml", "-p", "pytest_cov", "--cov=.", "--cov-report=json"]

    def covered():
        return json.loads((project.root / "coverage.json").read_text())["files"]

    project.plain(*flags)
    plain = covered()
    assert project.run(*flags).code == 0
    assert covered() == plain
    suite = ElementTree.parse(project.root / "out.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "0")
    assert project.plain("--lf").names == ["victim", "polluter"]


def test_a_verification_run_leaves_the_reports_of_the_run_alone(project):
    project.write(test_m=checked("a", "b"), test_n=checked("c", "d"))
    result = project.run("--junitxml=out.xml", "--log-file=log", fail="test_a test_c")
    assert result.verifications
    assert ElementTree.parse(project.root / "out.xml").find("testsuite").get("tests") == "4"
    assert project.plain("--lf").names == ["a", "c"]


def test_under_last_failed_the_rerun_selects_the_same_tests(project):
    project.write(test_m=POLLUTED, test_n=checked("x"))
    project.write({".pytest_cache/v/cache/lastfailed": json.dumps({"test_m.py": True})})
    result = project.run("--lf")
    assert (result.code, result.rerun.names) == (0, ["victim", "other", "polluter"])


def test_under_a_budget_the_rerun_covers_the_files_that_ran(project):
    project.write(
        test_a=checked("never"),
        test_m=module(giver="state.add(1)", taker="time.sleep(0.05); assert state"),
    )
    result = project.run("--tcp-budget=0.02s")
    assert (result.code, result.names, result.rerun.names) == (0, ["taker"], ["giver", "taker"])
    assert "no verdict on the whole suite" in result.out.partition("repeating the run")[2]


def test_under_a_budget_the_rerun_also_covers_the_file_that_a_test_needs(project):
    project.write(test_a=module(giver="state.add(1)"))
    project.write(test_b=module(taker="time.sleep(0.05); assert state"))
    result = project.run("--tcp-budget=0.02s")
    assert (result.code, result.names, result.rerun.names) == (0, ["taker"], ["giver", "taker"])


def test_a_fresh_process_meets_no_fixture_folder_or_variable_of_the_first(project):
    conftest = """
        import os, pytest
        @pytest.fixture(scope="session", autouse=True)
        def port(request):
            lock = request.config.rootpath / "port"
            lock.open("x").close()
            assert "TOUCHED" not in os.environ
            yield
            lock.unlink()
    """
    polluter = "state.add(1); os.environ['TOUCHED'] = '1'; os.chdir('/')"
    project.write({"sub/test_m.py": module(victim="assert not state", polluter=polluter)})
    project.write(conftest=conftest)
    assert project.ends_as_plain("test_m.py", cwd="sub").rerun


def test_the_pytest_script_is_repeated_too(project):
    project.write(test_m=NEEDY, conftest="pytest_dynamic_tcp_static_scores = lambda: [1, 2, 3]")
    command = [Path(sys.executable).with_name("pytest"), "-p", "dynamic_tcp"]
    done = subprocess.run(command, cwd=project.root, env=project.environment(), capture_output=True)
    assert (done.returncode, b"repeating the run" in done.stdout) == (0, True)


@pytest.mark.parametrize("plugins", ["[]", "[object()]"])
def test_a_program_that_calls_pytest_main_is_not_started_again(project, plugins):
    project.write(test_m=NEEDY, conftest="pytest_dynamic_tcp_static_scores = lambda: [1, 2, 3]")
    program = f"import pytest; print(int(pytest.main(['-p', 'dynamic_tcp'], plugins={plugins})))"
    out = subprocess.check_output(
        [sys.executable, "-c", program], cwd=project.root, env=project.environment(), text=True
    )
    assert out.endswith("\n1\n")
    assert "cannot be repeated" in out


def test_a_tool_that_wraps_pytest_gets_the_rerun_alone(project):
    project.write(test_m=NEEDY, conftest="pytest_dynamic_tcp_static_scores = lambda: [1, 2, 3]")
    for arguments in "run -m pytest -x -p dynamic_tcp", "report --include=test_* --fail-under=100":
        command = [sys.executable, "-m", "coverage", *arguments.split()]
        assert subprocess.call(command, cwd=project.root, env=project.environment()) == 0


def test_input_that_is_piped_in_keeps_collected_order(project):
    project.write(test_a=module(ask="assert input() == 'yes'"), test_m=NEEDY)
    result = project.finish(project.start("-s", popen={"stdin": subprocess.PIPE}), typed=b"yes\n")
    assert (result.code, result.names[0], result.verifications) == (0, "ask", [])


def test_verification_runs_and_the_rerun_inherit_nothing_from_the_tests(project):
    state = "os.umask(0o22), getsignal(SIGCHLD), getrlimit(RLIMIT_NOFILE), pthread_sigmask(0, [])"
    imports = "import os\nfrom resource import *\nfrom signal import *\n"
    polluter = (
        "state.add(1); os.umask(0o77); signal(SIGCHLD, SIG_IGN); pthread_sigmask(0, [SIGUSR1]); "
        "setrlimit(RLIMIT_NOFILE, (99, getrlimit(RLIMIT_NOFILE)[1]))"
    )
    project.write(
        conftest=f"{imports}print({state}, file=open('starts', 'a'), flush=True)",
        test_m=imports + module(victim="assert not state", real="assert 0", polluter=polluter),
    )
    project.cold = True
    result = project.run()
    assert (result.code, totals(result)) == (1, "1 failed, 2 passed")
    first, *others = (project.root / "starts").read_text().splitlines()
    assert set(others) == {first}


@pytest.mark.parametrize("flags", [[], ["-p", "xdist", "-n", "1"]], ids=str)
def test_only_the_first_attempts_own_allure_results_are_moved_into_the_history(project, flags):
    other_program = "os.system('echo theirs > allure/theirs.txt'); state.add(1)"
    source = module(victim="assert not state", polluter=other_program)
    project.write({"allure/older.txt": ""}, test_m=source)
    assert project.run("-p", "allure_pytest", "--alluredir=allure", *flags).rerun

    def statuses(folder):
        files = folder.glob("*result.json")
        return sorted(json.loads(file.read_text())["status"] for file in files)

    assert statuses(project.root / "allure") == ["passed", "passed"]
    assert statuses(project.store / "history.first-attempt") == ["failed", "passed"]
    assert sorted(file.stem for file in project.root.glob("*/*.txt")) == ["older", "theirs"]


def test_an_exit_code_that_a_conftest_renumbers_is_kept(project):
    conftest = """
        import pytest
        @pytest.hookimpl(wrapper=True, tryfirst=True)
        def pytest_cmdline_main(): return 40 + (yield)
    """
    project.write(conftest=conftest, test_m=checked("a", "b"))
    assert project.ends_as_plain(fail="test_b").verifications


def test_a_name_that_stdout_cannot_encode_is_escaped(project):
    project.write(test_m=POLLUTED.replace("victim", "пусто"))
    assert project.run("--tb=no", env={"PYTHONIOENCODING": "cp1252"}).code == 0


def test_a_shuffle_is_the_same_in_every_process(project):
    project.write(test_m=checked(*"abcdefgh"))
    result = project.run("-p", "randomly", fail=" ".join(f"test_{name}" for name in "abcdefgh"))
    assert result.verifications[0].names == result.names[::-1]
    assert totals(result) == "8 failed"
