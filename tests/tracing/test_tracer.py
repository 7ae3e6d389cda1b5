"""Each span gets the visits of its own time. The tracer runs in a process of its own."""

import json
import subprocess
import sys

import pytest

from pytest_dynamic_tcp.store.footprints.fingerprints import SUBPROCESS
from pytest_dynamic_tcp.store.notes.impact import Loader
from tests.project import Project

FILES = {
    "lib.py": "def one():\n    return 1\ndef two():\n    return 2\n",
    "table.py": "import lib\nTABLE = lib.two()\n",
    "page.txt": "",
    "main.py": """
        import json, linecache, pathlib, subprocess, sys, lib
        from pytest_dynamic_tcp.tracing.project import ProjectFiles
        from pytest_dynamic_tcp.tracing.tracer import Span, Tracer
        tracer, found = Tracer(ProjectFiles(pathlib.Path.cwd())), {}
        def trace(name, action):
            span = tracer.begin(Span(in_test=True))
            action()
            tracer.end(span)
            found[name] = [visit for visit in span.visits if visit[0] != "main.py"]
        tracer.listen()
        trace("outer", lambda: (trace("inner", lib.two), lib.one()))
        trace("again", lib.one)
        trace("import", lambda: __import__("table"))
        trace("read", lambda: linecache.getline("page.txt", 1))
        trace("served", lambda: linecache.getline("page.txt", 1))
        trace("own output", lambda: (open("out.txt", "w").close(), open("out.txt").close()))
        trace("child", lambda: subprocess.run([sys.executable, "-IS", "-c", ""]))
        tracer.close()
        found["imports"] = {each.path: each[1:] for each in tracer.take_imports()}
        print(json.dumps(found))
    """,
}


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("tracer"))
    project.write(FILES)
    return json.loads(subprocess.check_output([sys.executable, "main.py"], cwd=project.root))


def last_lines(visits):
    return [(path, max(lines, default=None)) for path, lines in visits]


def test_what_an_inner_span_runs_does_not_count_for_the_outer_one(visits):
    assert last_lines(visits["inner"]) == [("lib.py", 4)]
    assert last_lines(visits["outer"]) == [("lib.py", 2)]


def test_code_is_seen_in_every_span_that_runs_it(visits):
    assert visits["again"] == visits["outer"]


def test_what_an_import_runs_counts_for_the_module_and_not_for_the_importer(visits):
    loader, of_import = visits["imports"]["table.py"]
    assert visits["import"] == [["table.py", [0]]]
    assert (loader, last_lines(of_import)) == (Loader.STATEMENT, [("lib.py", 4)])


def test_a_span_that_enters_a_library_may_have_been_served_what_that_has_read(visits):
    assert ["page.txt", []] in visits["read"]
    assert [(path, lines[0] < 0) for path, lines in visits["served"]] == [("page.txt", True)]


def test_a_file_that_the_process_has_written_is_no_input(visits):
    assert visits["own output"] == []


def test_starting_a_process_is_a_visit(visits):
    assert [SUBPROCESS, []] in visits["child"]
