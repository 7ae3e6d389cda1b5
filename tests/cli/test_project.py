import pytest

from pytest_dynamic_tcp.cli.project import find_project
from tests.cli.samples import exported
from tests.project import checked


def test_the_store_is_found_as_the_plugin_finds_it(project, command):
    (project.root / "pytest.ini").unlink()
    project.write({"tox.ini": "[pytest]\naddopts = --tcp-dir=kept", "sub/test_m.py": checked("a")})
    project.run(cwd="sub")
    assert "sub/test_m.py::test_a" in command("export", cwd="sub").stdout
    assert len(exported(command, "--dir", "kept")) == 1


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("pytest.ini", "[pytest]\ndynamic_tcp_dir = kept"),
        ("tox.ini", "[pytest]\naddopts = --tcp-dir=kept"),
        ("setup.cfg", "[tool:pytest]\ndynamic_tcp_dir = other\naddopts = --tcp-dir kept"),
        ("pyproject.toml", "[tool.pytest.ini_options]\ndynamic_tcp_dir = 'kept'"),
        ("pyproject.toml", "[tool.pytest]\naddopts = ['--tcp-dir=kept']"),
    ],
)
def test_each_configuration_file_sets_rootdir_and_the_history_folder(tmp_path, file, text):
    (tmp_path / file).write_text(text)
    found = find_project(tmp_path / "sub")
    assert (found.root, found.dir) == (tmp_path, tmp_path / "kept")


@pytest.mark.parametrize(
    ("line", "complaint"), [("dynamic_tcp_keep = many", "not a whole number"), ("?", "pytest.ini")]
)
def test_a_bad_configuration_is_refused(project, command, line, complaint):
    project.ini(line)
    assert complaint in command("runs", code=2).stderr
