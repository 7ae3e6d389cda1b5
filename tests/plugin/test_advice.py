"""Every command and configuration line that the plugin prints works when it is pasted."""

import shutil

import pytest

from pytest_dynamic_tcp.plugin.advice import advice_for, replay_command
from pytest_dynamic_tcp.plugin.settings import Settings
from pytest_dynamic_tcp.store.run import NO_WORKER, short_id
from tests.plugin.guarding.guarded import NEEDY, POLLUTED, GuardedProject, module
from tests.project import checked

RUN = "0123456789abcdef" * 2
BARE_PYPROJECT = pytest.mark.skipif(
    pytest.version_tuple < (8, 1), reason="pytest 8.0 ignores a pyproject.toml without its table"
)


@pytest.fixture
def project(tmp_path):
    return GuardedProject(tmp_path / "project")


@pytest.fixture
def configured(inline, monkeypatch):
    """Give a function from pytest's arguments and our settings to a `config` and `Settings`."""
    monkeypatch.delenv("CI", raising=False)

    def configured(*args, **settings):
        return inline.parseconfig("-p", "dynamic_tcp", *args), Settings(dir=inline.path, **settings)

    return configured


def after(words, result):
    (text,) = (line.partition(words)[2] for line in result.ours if words in line)
    return text


@pytest.mark.parametrize(
    ("file", "text", "place"),
    [
        ("pytest.ini", "[pytest]\n", "pytest's section of pytest.ini"),
        ("setup.cfg", "[tool:pytest]\n", "pytest's section of setup.cfg"),
        ("pyproject.toml", "[tool.pytest.ini_options]\n", "pytest's section of pyproject.toml"),
        pytest.param(
            "pyproject.toml",
            "[project]\n",
            "pyproject.toml, under a new [tool.pytest.ini_options]",
            marks=BARE_PYPROJECT,
        ),
        ("pytest.ini", None, "a new pytest.ini, under [pytest]"),
    ],
)
def test_the_place_for_a_configuration_line_is_named(inline, configured, file, text, place):
    if text is not None:
        (inline.path / file).write_text(text)
    advice = advice_for(*configured(), RUN)
    assert (advice.config_place, advice.is_toml) == (place, file.endswith(".toml"))


@pytest.mark.parametrize(
    ("file", "text", "values"),
    [
        pytest.param(
            "pyproject.toml", "[project]\n", '["test_m.py::test_polluter"]', marks=BARE_PYPROJECT
        ),
        (
            "pytest.ini",
            "[pytest]\ndynamic_tcp_run_last = 'test_a b.py'\n",
            "'test_a b.py' test_m.py::test_polluter",
        ),
    ],
)
def test_a_configuration_line_keeps_present_values_and_prevents_the_next_rerun(
    project, file, text, values
):
    (project.root / "pytest.ini").unlink()
    project.write({file: text, "test_a b.py": checked("a")}, test_m=POLLUTED)
    line = after("for good, set in ", project.run("--tcp-readonly")).partition(": ")[2]
    assert line == f"dynamic_tcp_run_last = {values}"
    section = "[pytest]" if file == "pytest.ini" else "[tool.pytest.ini_options]"
    project.write({file: f"{section}\n{line}\n"})
    later = project.run("--tcp-readonly")
    assert (later.code, later.verifications, project.store.exists()) == (0, [], False)


def test_a_replay_inherits_no_option_that_would_select_other_tests(configured):
    words = replay_command(*configured("--lf", "--tcp-budget=1s", "-x"), RUN, 1)
    assert {"--lf", "--tcp-budget=1s", "-x"}.intersection(words) == {"-x"}
    assert words[-1] == f"--tcp-replay={short_id(RUN)}:gw1"


def test_from_ci_no_command_names_a_run_of_the_jobs_history(configured, monkeypatch):
    monkeypatch.setenv("CI", "true")
    config, settings = configured()
    assert advice_for(config, settings, RUN).diagnose == []
    assert replay_command(config, settings, RUN, NO_WORKER) is None


@pytest.mark.parametrize(("run", "order"), [(RUN, short_id(RUN)), (None, "order.txt")])
def test_the_diagnose_command_names_the_order_file_only_if_the_run_is_not_stored(
    inline, configured, run, order
):
    words = advice_for(*configured(order_file=inline.path / "order.txt"), run).diagnose
    assert words[words.index("diagnose") + 1] == order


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
    project.write({"tests/test_m.py": POLLUTED}, conftest=conftest)
    pasted = project.paste(after("to see it: ", project.run(cwd="tests")), cwd="tests")
    assert (pasted.code, pasted.names) == (1, ["polluter", "victim"])


def test_a_reproduction_names_tests_from_the_folder_that_the_user_is_in(project):
    project.write({"tests/test_m.py": NEEDY}, conftest="")
    command = after("without this plugin: ", project.run(cwd="tests"))
    assert project.paste(command, cwd="tests").names == ["taker"]


def test_from_ci_a_replay_needs_only_the_order_file_and_leaves_it_alone(project):
    project.write(test_m=POLLUTED)
    project.ini("addopts = -p xdist -n 1", "dynamic_tcp_order_file = out/order.txt")
    result = project.run("--tcp-guard=off", env={"CI": "true"})
    shutil.rmtree(project.store)
    order_files = {file: file.stat().st_mtime_ns for file in project.root.glob("out/*")}
    pasted = project.paste(after("repeat this order with: ", result))
    assert (pasted.code, pasted.names) == (1, result.names)
    assert order_files == {file: file.stat().st_mtime_ns for file in project.root.glob("out/*")}


def test_the_diagnose_command_finds_the_cause(project):
    project.write(test_m=POLLUTED, test_n=module(x="pass"), conftest="open('once', 'x').close()")
    command = after("To verify, run `", project.run("--tcp-dir=elsewhere", "test_m.py")).partition(
        "`"
    )[0]
    project.write(conftest="")
    assert "test_m.py::test_polluter pollutes it" in project.paste(command).out
