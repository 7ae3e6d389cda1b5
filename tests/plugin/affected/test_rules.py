"""Which tests each kind of change affects. In each case the edit breaks `target`."""

import pytest

from pytest_dynamic_tcp.store.database import Note
from pytest_dynamic_tcp.store.folder import StoreFolder
from tests.plugin.affected.shop import ALL, FLAG, affected, edit, open_shop
from tests.plugin.footprints.shop import by_line

TARGET = "import more\ndef test_target(): assert {}\n"
KINDS = {
    "a table that a function builds at import": {
        "more.py": "def build():\n    return 555\nTABLE = build()\n",
        "test_more.py": "import more\ndef test_build(): more.build()\n",
        "test_z.py": TARGET.format("more.TABLE == 555"),
    },
    "a constant that only an import uses": {
        "more.py": "N = 555\ndef build():\n    return N\nTABLE = build()\n",
        "test_z.py": TARGET.format("more.TABLE == 555"),
    },
    "a constant made of constants": {
        "more.py": "A = 555\nB = A\nC = B\nD = C\nE = D\nF = E\n",
        "test_z.py": TARGET.format("more.F == 555"),
    },
    "a nested class that only a library reads": {
        "more.py": "class Form:\n    class Meta:\n        size = 555\n",
        "test_z.py": TARGET.format("555 in vars(vars(more.Form)['Me' + 'ta']).values()"),
    },
    "a call at import": {
        "more.py": "import os\nos.environ.update(SHOP='555')\n",
        "test_z.py": "import os\n" + TARGET.format("os.environ['SH' + 'OP'] == '555'"),
    },
    "a module that a test imports": {
        "more.py": "def build():\n    return 555\nTABLE = build()\n",
        "test_a.py": "def test_first(): import more\n",
        "test_z.py": "def test_target():\n    import more\n    assert more.TABLE == 555\n",
    },
    "code behind a cache": {
        "more.py": "import functools\ndef work():\n    return 555\n"
        "@functools.cache\ndef get():\n    return work()\n",
        "test_a.py": "import more\ndef test_first(): more.get()\n",
        "test_z.py": TARGET.format("more.get() == 555"),
    },
    "code that is cached under another name": {
        "more.py": "import functools\ndef work():\n    return 555\n"
        "get = functools.lru_cache(8)(work)\n",
        "test_a.py": "import more\ndef test_first(): more.get()\n",
        "test_z.py": TARGET.format("more.get() == 555"),
    },
    "code behind a cache of the project's own make": {
        "more.py": "KEPT = {}\ndef work():\n    return 555\n"
        "def get():\n    if not KEPT:\n        KEPT[0] = work()\n    return KEPT[0]\n",
        "test_a.py": "import more\ndef test_first(): more.get()\n",
        "test_z.py": TARGET.format("more.get() == 555"),
    },
    "code that many tests run, behind a lazy global": {
        "more.py": "it = None\ndef work():\n    return 555\n"
        "def get():\n    global it\n    if it is None:\n        it = work()\n    return it\n",
        "test_a.py": "import more\ndef test_first(): more.get()\n"
        + "".join(f"def test_{n}(): more.work()\n" for n in range(10)),
        "test_z.py": TARGET.format("more.get() == 555"),
    },
    "code in a child process": {
        "more.py": "def get():\n    return 555\n",
        "test_a.py": "import more\ndef test_first(): more.get()\n",
        "test_z.py": "import subprocess, sys\ndef test_target():\n    subprocess.check_call("
        "[sys.executable, '-c', 'import more; assert more.get() == 5 * 111'])\n",
    },
    "a data file": {
        "more.py": "",
        "more.txt": "555",
        "test_z.py": TARGET.format("open('more.txt').read() == '555'"),
    },
    "a data file that a conftest reads": {
        "conftest.py": "import os\nos.environ['SHOP'] = open('more.txt').read()\n",
        "more.txt": "555",
        "test_z.py": "import os\ndef test_target(): assert os.environ['SHOP'] == '555'\n",
    },
    "cases that a function gives": {
        "more.py": "def cases():\n    return [555]\n",
        "test_z.py": "import more, pytest\n@pytest.mark.parametrize('n', more.cases(), ids='x')\n"
        "def test_target(n): assert n == 555\n",
    },
    "a doctest": {
        "pytest.ini": "[pytest]\naddopts = --doctest-modules\n",
        "more.py": "def target():\n    '''\n    >>> 5 * 111\n    555\n    '''\n",
    },
    "a docstring": {
        "more.py": "def command():\n    '555'\n",
        "test_z.py": TARGET.format("more.command.__doc__ == '555'"),
    },
    "an annotation": {
        "more.py": "import dataclasses\n@dataclasses.dataclass\nclass Row:\n    size: '555'\n",
        "test_z.py": TARGET.format("more.dataclasses.fields(more.Row)[0].type == '555'"),
    },
    "a name that is built at run time": {
        "more.py": "MAX_SIZE = 555\n",
        "test_z.py": TARGET.format("getattr(more, 'MAX_' + 'SIZE') == 555"),
    },
    "a renamed function that a test patches": {
        "more.py": "def send555(): pass\n",
        "test_z.py": "def test_target(monkeypatch): monkeypatch.setattr('more.send555', 0)",
    },
    "a module that a library reads": {
        "more.py": "SIZE = 555\n",
        "conftest.py": "import pkgutil, os\nos.settings = pkgutil.resolve_name('mo' + 're')\n",
        "test_z.py": "import os\ndef test_target(): assert 555 in os.settings.__dict__.values()",
    },
    "a file behind a library's cache": {
        "more.txt": "555",
        "test_a.py": "import linecache\n"
        "def test_first(): linecache.getline('mo' + 're.t' + 'xt', 1)",
        "test_z.py": "import linecache\ndef test_target():\n"
        "    assert '555' in linecache.getline('mo' + 're.t' + 'xt', 1)",
    },
    "a function that a compiler runs unseen": {
        "more.py": "import dis\n"
        "def jit(f): return lambda: list(map(dis.Bytecode, [work]))[0].dis()\n"
        "def work():\n    return 555\n@jit\ndef outer():\n    return work()\n",
        "test_z.py": TARGET.format("'555' in more.outer()"),
    },
    "a thread that outlives a test": {
        "more.py": "import queue, threading\nq = queue.Queue(1)\ndef serve():\n    while True:\n"
        "        q.put(555)\nthreading.Thread(target=serve, daemon=True).start()\n",
        "test_z.py": TARGET.format("more.q.get() == 555"),
    },
    "a fixture that a new one overrides": {
        "more.py": "import pytest\n@pytest.fixture\ndef unused555(): pass\n"
        "@pytest.fixture(name='x555')\ndef new(): return 0\n",
        "conftest.py": "import pytest\n@pytest.fixture\ndef x6666(): return 1\n",
        "test_z.py": "from more import new\ndef test_target(x6666): assert x6666",
    },
    "a file that nothing is seen to open": {
        "more.txt": "555",
        "test_z.py": "import os\ndef test_target(): assert os.stat('more.txt').st_size == 3\n",
    },
}


@pytest.mark.parametrize("files", KINDS.values(), ids=KINDS)
def test_a_change_that_breaks_a_test_affects_it(project, files):
    open_shop(project, files)
    edit(project, "more.txt" if "more.txt" in files else "more.py", "555", "6666")
    result = project.run(FLAG)
    failed = [test for test, _, outcome in result.reports if outcome == "failed"]
    assert (result.code, ["target" in test for test in failed]) == (1, [True]), result.out


@by_line
def test_only_the_tests_of_a_changed_statement_run(project):
    open_shop(project)
    edit(project, "lib.py", "return 111", "return 110 + 1")
    assert affected(project) == ["vip"]


@pytest.mark.parametrize(
    "after",
    [
        "    if vip:\n        result = 111\n    else:\n        result = 0\n",
        "    if vip:\n        pass\n    result = 111\n",
    ],
    ids=["a new branch", "a statement that leaves its branch"],
)
def test_an_edit_that_alters_the_branches_affects_all_tests_of_the_function(project, after):
    before = "    if vip:\n        result = 111\n"
    open_shop(
        project,
        {"lib.py": f"def price(vip):\n    result = 333\n{before}    return result\n"},
        "test_price.py",
    )
    edit(project, "lib.py", before, after)
    assert affected(project, "test_price.py", code=1) == ["usual", "vip"]


def test_a_constant_affects_its_users_and_prose_or_a_comment_nobody(project):
    open_shop(project)
    edit(project, "README.md", "A shop", "The shop")
    edit(project, "lib.py", "RATE = 2", "RATE = 2  # Percent.")
    assert affected(project) == []
    edit(project, "lib.py", "RATE = 2", "RATE = 1 + 1")
    assert affected(project) == ["tax"]


def test_a_folder_is_named_by_a_part_of_a_path_and_not_by_a_part_of_a_word(project):
    tests = "def test_path(): 'web/' + 'x'\ndef test_word(): 'the/web-shop' + 'x'\n"
    open_shop(project, {"test_z.py": tests, "web/lock.json": "1"})
    edit(project, "web/lock.json", "1", "22")
    assert affected(project) == ["path"]


def test_bytecode_that_was_committed_by_accident_affects_no_test(project):
    open_shop(project, {"old/__pycache__/a.pyc": "1"})
    (project.root / "old/__pycache__/a.pyc").write_text("22")
    assert affected(project) == []


def test_new_tests_run_alone_wherever_they_stand(project):
    open_shop(project)
    edit(project, "test_tax.py", "def test_tax", "def test_one(): pass\ndef test_tax")
    project.write(test_new="def test_two(): pass")
    assert affected(project) == ["one", "two"]


def test_a_new_test_in_a_base_class_runs_for_its_heirs_in_other_files(project):
    base = "class Base:\n    def test_old(self): pass\ndef test_own(): pass\n"
    heir = "from test_base import Base\nclass TestHeir(Base): pass\n"
    open_shop(project, {"test_base.py": base, "test_heir.py": heir})
    edit(project, "test_base.py", "class Base:", "class Base:\n    def test_new(self): 1 / 0")
    assert affected(project, code=1) == ["new"]


def test_a_file_that_is_added_to_a_listed_folder_brings_its_case(project):
    cases = """
        import pathlib, pytest
        @pytest.mark.parametrize("name", sorted(p.name for p in pathlib.Path("cases").iterdir()))
        def test_case(name): assert name == "a"
    """
    open_shop(project, {"test_cases.py": cases, "cases/a": ""})
    project.write({"cases/b": ""})
    assert affected(project, code=1) == ["case[a]", "case[b]"]


def test_a_skipped_test_waits_until_its_condition_changes(project):
    skipped = (
        "import lib, pytest\n@pytest.mark.skipif(lib.RATE == 2, reason='')\ndef test_z(): 1 / 0"
    )
    open_shop(project, {"test_z.py": skipped})
    edit(project, "lib.py", '"shop"', '"sh" + "op"')
    assert affected(project) == ["name"]
    edit(project, "lib.py", "RATE = 2", "RATE = 3")
    assert affected(project, code=1) == ["tax", "z"]


def test_an_import_of_a_function_that_is_gone_is_an_error(project):
    files = {
        "more.py": "def a(): pass\ndef b(): pass\n",
        "test_a.py": "import more\ndef test_a(): more.a()",
    }
    open_shop(project, files | {"test_z.py": "from more import b\ndef test_z(): pass"})
    edit(project, "more.py", "def b(): pass\n", "")
    assert project.run(FLAG).code == 2


@pytest.mark.parametrize(
    ("files", "args", "why"),
    [
        ({"pytest.ini": "[pytest]\nxfail_strict = true\n"}, [], "pytest's configuration changed"),
        ({"__init__.py": "import sys; sys.path.append(__path__[0])"}, [], "`__init__.py` changed"),
        ({}, ["--slow"], "the option --slow changed"),
        ({"site-packages/new-1.0.dist-info/RECORD": ""}, [], "`new` changed, and any test may"),
    ],
)
def test_a_fallback_runs_everything_and_gives_its_reason(project, files, args, why):
    option = "def pytest_addoption(parser): parser.addoption('--slow', action='store_true')"
    open_shop(project, {"conftest.py": f"import sys; sys.path += ['site-packages']\n{option}"})
    project.write(files)
    result = project.run(FLAG, "-q", *args)
    assert sorted(result.names) == ALL
    assert f"4 as a fallback, since {why}" in result.out
    assert affected(project, *args) == []


@pytest.mark.parametrize(
    ("path", "added"),
    [
        ("lib.py", "import json"),
        ("lib.py", "def _unused(): pass"),
        ("lib.py", "class Fish:\n    name = 'fish'"),
        ("conftest.py", "@pytest.fixture\ndef basket(): pass"),
        ("docs/conf.py", "theme = 'furo'"),
        ("pytest.ini", "[other]\nkey = 1"),
    ],
)
def test_what_no_test_can_meet_affects_none(project, path, added):
    open_shop(project, {"conftest.py": "import pytest\n", "docs/conf.py": ""})
    project.write({path: (project.root / path).read_text() + added})
    assert affected(project) == []


def test_a_new_file_of_tests_whose_name_collides_is_an_error(project):
    open_shop(project)
    project.write({"more/test_tax.py": "def test_new(): pass"})
    assert project.run(FLAG).code == 2


def test_a_declared_variable_is_an_input_and_its_value_is_not_stored(project):
    open_shop(project, {"pytest.ini": "[pytest]\ndynamic_tcp_depends = $REGION -> test_tax.py\n"})
    assert affected(project, env={"REGION": "secret"}) == ["tax"]
    assert affected(project, env={"REGION": "secret"}) == []
    with StoreFolder(project.store).reading() as store:
        assert b"secret" not in store.note(Note.SETUP)


def test_depends_ties_tests_to_a_file(project):
    ini = "[pytest]\ndynamic_tcp_depends = *.sql -> test_tax.py\n"
    open_shop(project, {"pytest.ini": ini, "a.sql": "1"})
    edit(project, "a.sql", "1", "22")
    assert affected(project) == ["tax"]
