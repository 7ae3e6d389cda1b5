"""Every command and configuration line that the plugin prints works when it is pasted."""

import shutil

import pytest

from tests.plugin.guarding.guarded import NEEDY, POLLUTED, GuardedProject, module
from tests.project import checked


@pytest.fixture
def project(tmp_path):
    return GuardedProject(tmp_path / "project")


def after(words, result):
    (text,) = (line.partition(words)[2] for line in result.ours if words in line)
    return text


@pytest.mark.parametrize(
    ("file", "text", "place"),
    [
        ("pytest.ini", "[pytest]\n", "pytest's section of pytest.ini"),
        ("setup.cfg", "[tool:pytest]\n", "pytest's section of setup.cfg"),
        ("pyproject.toml", "[tool.pytest.ini_options]\n", "pytest's section of pyproject.toml"),
        ("pyproject.toml", "[project]\n", "pyproject.toml, under a new [tool.pytest.ini_options]"),
        ("pytest.ini", None, "a new pytest.ini, under [pytest]"),
    ],
)
def test_a_configuration_line_prevents_the_next_rerun(project, file, text, place):
    (project.root / "pytest.ini").unlink()
    project.write({} if text is None else {file: text}, test_m=POLLUTED)
    line = after(f"for good, set in {place}: ", project.run("--tcp-readonly"))
    section = place[place.find("[") :] if "under" in place else ""
    project.write({file: f"{text or ''}{section}\n{line}\n"})
    later = project.run("--tcp-readonly")
    assert (later.code, later.verifications, project.store.exists()) == (0, [], False)


def test_a_configuration_line_keeps_the_values_that_the_option_has(project):
    project.write({"test_a b.py": checked("a")}, test_m=POLLUTED)
    project.ini("dynamic_tcp_run_last = 'test_a b.py'")
    line = after("pytest.ini: ", project.run())
    assert line == "dynamic_tcp_run_last = 'test_a b.py' test_m.py::test_polluter"


def test_a_reproduction_runs_in_one_process_and_writes_no_report(project):
    conftest = "def pytest_addoption(parser): parser.addoption('--report-url', required=True)"
    project.write(test_m=POLLUTED, conftest=conftest)
    project.ini("addopts = -p xdist -q -n1 --junitxml=one.xml", "log_file = log.txt")
    variables = {"PYTEST_ADDOPTS": "--log-file=other.txt"}
    result = project.run("--junit-xml", "two.xml", "--report-url=x", ".", env=variables)
    for name in "two.xml", "other.txt":
        (project.root / name).unlink()
    pasted = project.paste(after("without this plugin: ", result), **variables)
    assert (pasted.code, pasted.names, list(pasted.by_worker)) == (
        1,
        ["polluter", "victim"],
        [None],
    )
    assert [*project.root.glob("*.xml"), *project.root.glob("*.txt")] == []


def test_a_reproduction_holds_against_a_hook_that_sorts_tests(project):
    conftest = "def pytest_collection_modifyitems(items): items.sort(key=lambda x: x.location)"
    project.write(test_m=POLLUTED, conftest=conftest)
    pasted = project.paste(after("to see it: ", project.run()))
    assert (pasted.code, pasted.names) == (1, ["polluter", "victim"])


def test_a_reproduction_works_from_the_folder_that_the_user_is_in(project):
    project.write({"tests/test_m.py": NEEDY}, conftest="")
    command = after("without this plugin: ", project.run(cwd="tests"))
    assert project.paste(command, cwd="tests").names == ["taker"]


def test_from_ci_a_replay_needs_only_the_order_file_and_leaves_it_alone(project):
    project.write(test_m=POLLUTED)
    project.ini("addopts = -p xdist -n 1", "dynamic_tcp_order_file = out/order.txt")
    result = project.run("--tcp-guard=off", env={"CI": "true"})
    shutil.rmtree(project.store)
    for _ in range(2):
        pasted = project.paste(after("repeat this order with: ", result))
        assert (pasted.code, pasted.names) == (1, result.names)


def test_from_ci_no_command_names_a_run_of_the_jobs_history(project):
    project.write(test_m=POLLUTED, conftest="open('only_once', 'x').close()")
    result = project.run(env={"CI": "true"})
    assert "diagnose" not in after("To verify, run ", result)
    (project.root / "only_once").unlink()
    assert "--tcp-replay=" not in project.run("--tcp-guard=off", env={"CI": "true"}).out


@pytest.mark.parametrize(
    "flags", [["--tcp-dir=elsewhere"], ["--tcp-readonly", "--tcp-order-file=o"]]
)
def test_the_diagnose_command_finds_the_cause(project, flags):
    project.write(test_m=POLLUTED, test_n=module(x="pass"), conftest="open('once', 'x').close()")
    command = after("To verify, run `", project.run(*flags, "test_m.py")).partition("`")[0]
    project.write(conftest="")
    assert "test_m.py::test_polluter pollutes it" in project.paste(command).out
