"""A history folder comes from a CI cache, and may hold anything. All files here are the test's."""

import json

import pytest

from pytest_dynamic_tcp.impact.files import state_of
from pytest_dynamic_tcp.store.database import Note
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.footprints.fingerprints import Fingerprint
from pytest_dynamic_tcp.store.footprints.tables import FileState
from pytest_dynamic_tcp.store.run import Run
from tests.project import checked


@pytest.mark.parametrize("where", ["fingerprint", "changed file", "import"])
def test_a_stored_path_leads_to_no_file_outside_the_project(project, tmp_path, where):
    project.write(test_m=checked("a", "b"), test_lib="def gone(): pass\ndef test_c(): gone()")
    project.run()
    outside = tmp_path / "outside.py"
    outside.write_text("def outside_name():\n    return 1\n")
    (project.root / "link.py").symlink_to(outside)
    paths = dict.fromkeys([str(outside), "../outside.py", "link.py"], 0)
    with StoreFolder(project.store).writing() as store:
        if where == "fingerprint":
            for path in paths:
                store.footprints.set_fingerprint(path, FileState("", ""), Fingerprint())
        elif where == "changed file":
            files = store.json_note(Note.FILES)
            store.set_note(Note.FILES, files | {"ids": files["ids"] | dict.fromkeys(paths, "0")})
        else:
            store.set_note(Note.IMPORTS, {"entries": {}, "loaders": paths})
    project.write(test_lib="def test_c(): pass")
    assert project.run("--tcp-trace=all").code == 0
    with StoreFolder(project.store).reading() as store:
        digests = [state.digest for state in store.footprints.files().values()]
    assert state_of(outside).digest not in digests


def test_no_stored_or_printed_text_is_a_command_to_a_ci_runner(project):
    order = "##[warning]x\n::warning::y"
    with StoreFolder(project.store).writing() as store:
        store.add(Run(order, order, [order, "::warning::z"], b"\1\1", [1, 1], 4e9, (order,), order))
    project.write(test_m=checked("a"), test_n=f"def test_d(): raise ValueError({order!r})")
    texts = [
        "\n".join(project.run("--tb=no", "-rN").ours),
        *(project.command(*args).stdout for args in [["runs"], ["runs", "--json"], ["why", order]]),
        project.command("why", "::warning::z").stdout,
        project.command("why", "warning", code=2).stderr,
    ]
    for text in texts:
        assert "##[" not in text
        assert not any(line.lstrip().startswith("::") for line in text.splitlines())
    assert order in [run["commit"] for run in json.loads(texts[2])]
