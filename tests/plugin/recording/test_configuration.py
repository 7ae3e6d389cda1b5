"""Changes to a run's configuration invalidate tests."""

from pytest_dynamic_tcp.plugin.recording.configuration import digest_of_value
from pytest_dynamic_tcp.store.database import Note
from pytest_dynamic_tcp.store.folder import StoreFolder
from tests.impact.selecting import ALL, FLAG, affected, open_shop


def test_a_changed_setting_or_package_runs_everything_once_and_gives_its_reason(project):
    option = "def pytest_addoption(parser): parser.addoption('--slow', action='store_true')"
    open_shop(project, {"conftest.py": f"import sys; sys.path += ['site-packages']\n{option}"})
    for files, why in [
        ({}, "the option --slow changed"),
        ({"pytest.ini": "[pytest]\nxfail_strict = true\n"}, "pytest's configuration changed"),
        ({"site-packages/new-1.0.dist-info/RECORD": ""}, "`new` changed, and any test may"),
    ]:
        project.write(files)
        result = project.run(FLAG, "-q", "--slow")
        assert sorted(result.names) == ALL
        assert f"4 as a fallback, since {why}" in result.out
    assert affected(project, "--slow") == []


def test_a_declared_variable_is_an_input_and_its_value_is_not_stored(project):
    open_shop(project, {"pytest.ini": "[pytest]\ndynamic_tcp_depends = $REGION -> test_tax.py\n"})
    assert affected(project, env={"REGION": "secret"}) == ["tax"]
    assert affected(project, env={"REGION": "secret"}) == []
    with StoreFolder(project.store).reading() as store:
        assert b"secret" not in store.note(Note.SETUP)


def test_a_digest_ignores_addresses_and_the_order_of_sets_but_not_values():
    one, other = object(), object()
    assert digest_of_value([one, {0, 8}]) == digest_of_value([other, {8, 0}])
    assert digest_of_value(False) != digest_of_value(None)


def test_an_option_counts_even_if_only_one_of_two_runs_loads_its_conftest_early(project):
    conftest = "def pytest_addoption(parser): parser.addoption('--size', default='small')"
    test = "def test_size(pytestconfig): pytestconfig.getoption('size')"
    open_shop(project, {"inner/conftest.py": conftest, "inner/test_size.py": test})
    assert affected(project, "--size=large", "inner") == ["size"]
    assert "size" in affected(project)


def test_a_pass_on_a_reused_database_says_nothing_about_a_new_one(project):
    reusing = "-p", "django", "--reuse-db"
    open_shop(project, None, *reusing)
    assert affected(project, *reusing, "--create-db") == ALL
