"""Reading the options from flags and from pytest's configuration."""

from pathlib import Path

import pytest

from pytest_dynamic_tcp.guard import GuardMode
from pytest_dynamic_tcp.plugin import declarations
from pytest_dynamic_tcp.plugin.settings import Budget, Settings, read_settings
from pytest_dynamic_tcp.schedule.strategy import Static


@pytest.fixture
def read(inline):
    def read(*args):
        config = inline.parseconfig("-p", declarations.__name__, *args)
        return read_settings(config, config.option)

    return read


def test_an_option_that_is_not_set_has_its_default(read, inline):
    assert read("--tcp-seed=0") == Settings(dir=inline.path / ".dynamic_tcp")


def test_each_run_draws_a_seed_of_its_own(read):
    assert len({read().seed for _ in range(3)}) > 1


@pytest.mark.parametrize(
    ("argument", "name", "value"),
    [
        ("--tcp-guard=report", "guard", GuardMode.REPORT),
        ("--tcp-affected", "affected", True),
        ("--tcp-budget=1.5m", "budget", Budget(90, False, "1.5m")),
        ("--tcp-budget=20%", "budget", Budget(0.2, True, "20%")),
        ("-odynamic_tcp_debug=ON", "debug", True),
        ("-odynamic_tcp_hang_limit=0", "hang_limit", 0),
        ("-odynamic_tcp_run_last=a.py 'b c.py'", "run_last", ("a.py", "b c.py")),
        ("-odynamic_tcp_depends=*.sql -> db\n$X->t", "depends", (("*.sql", "db"), ("$X", "t"))),
    ],
)
def test_a_value_is_parsed(read, argument, name, value):
    assert getattr(read(argument), name) == value


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("tox.ini", "[pytest]\ndynamic_tcp_k = 0.5\ndynamic_tcp_readonly = yes"),
        ("setup.cfg", "[tool:pytest]\ndynamic_tcp_k = 0.5\ndynamic_tcp_readonly = True"),
        (
            "pyproject.toml",
            "[tool.pytest.ini_options]\ndynamic_tcp_k = 0.5\ndynamic_tcp_readonly = true",
        ),
        pytest.param(
            "pyproject.toml",
            "[tool.pytest]\ndynamic_tcp_k = 0.5\ndynamic_tcp_readonly = true\n"
            "dynamic_tcp_keep_order = ['test_m.py']",
            marks=pytest.mark.skipif(
                pytest.version_tuple < (9,), reason="native TOML came with pytest 9"
            ),
        ),
    ],
)
def test_options_come_from_any_of_pytests_files_and_a_flag_wins(read, inline, file, text):
    (inline.path / file).write_text(f"{text}\ndynamic_tcp_history_length = 7")
    settings = read("--tcp-history-length=9")
    assert (settings.k, settings.readonly, settings.history_length) == (0.5, True, 9)


@pytest.mark.parametrize(
    ("argument", "name", "accepted"),
    [
        ("--tcp-scheduler=fast", "--tcp-scheduler", "adaptive, cp or none"),
        ("--tcp-static=given", "--tcp-static", "fastest or random"),
        ("--tcp-k=nan", "--tcp-k", "a number"),
        ("--tcp-history-length=0", "--tcp-history-length", "at least 1"),
        ("--tcp-budget=90", "--tcp-budget", "90s"),
        ("--tcp-budget=101%", "--tcp-budget", "20%"),
        ("--tcp-dir=", "--tcp-dir", "a folder"),
        ("-odynamic_tcp_hang_limit=inf", "dynamic_tcp_hang_limit", "seconds"),
        ("-odynamic_tcp_depends=a.sql", "dynamic_tcp_depends in .*", "lines of the form"),
        ("-odynamic_tcp_keep=-1", "dynamic_tcp_keep", "whole number"),
        ("-odynamic_tcp_readonly=maybe", "dynamic_tcp_readonly", "true or false"),
    ],
)
def test_a_bad_value_is_a_usage_error_that_says_what_is_accepted(read, argument, name, accepted):
    with pytest.raises(pytest.UsageError, match=f"^{name}: .* it takes .*{accepted}"):
        read(argument)


def test_a_bad_value_stops_the_run(project):
    result = project.run("--tcp-scheduler=fast")
    assert result.code == pytest.ExitCode.USAGE_ERROR
    assert "ERROR: --tcp-scheduler: 'fast' is not accepted" in result.out


def test_affected_needs_tracing_and_gives_way_to_a_replay(read):
    with pytest.raises(pytest.UsageError, match="must trace"):
        read("--tcp-affected", "--tcp-trace=off")
    assert not read("--tcp-affected", "--tcp-replay=last").affected


def test_an_order_file_is_relative_to_where_it_was_named(read, inline, monkeypatch):
    inline.makeini("[pytest]\ndynamic_tcp_order_file = o.txt")
    monkeypatch.chdir(inline.mkdir("sub"))
    assert read().order_file == inline.path / "o.txt"
    assert read("--tcp-order-file=o.txt").order_file == Path.cwd() / "o.txt"


def test_a_replay_does_not_overwrite_its_own_order(read, inline):
    (inline.path / "o.txt").touch()
    assert read("--tcp-order-file=o.txt", "--tcp-replay=o.txt").order_file is None


def test_the_hook_gives_the_static_order_unless_one_is_named():
    assert Settings().strategy(hooked=False).static is Static.LEARNED
    assert Settings().strategy(hooked=True).static is Static.GIVEN
    assert Settings(static=Static.FASTEST).strategy(hooked=True).static is Static.FASTEST


def test_a_variable_in_depends_is_no_glob():
    settings = Settings(run_last=("a",), depends=(("$X", "b"),))
    assert list(settings.globs()) == [("run_last", "a"), ("depends", "b")]


def test_help_gives_the_defaults(project):
    text = " ".join(project.run("--help").out.split())
    assert "auto, repeat, report or off (default: auto)" in text
    assert "or 0 to keep all (default: 1000)" in text
