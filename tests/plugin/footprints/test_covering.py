"""Whatever kind of code a change is in, the test that reaches it runs first."""

import shutil

import pytest

from tests.plugin.footprints.shop import COLLECTED, OTHER, PRICE, by_line, edit, set_up, traced_last

CALLS_LIMIT = "def price():\n    return LIMIT\n"
KINDS = {
    "function": {},
    "constant": {"lib": "LIMIT = 111\n" + CALLS_LIMIT},
    "constant of another file": {
        "lib": "from rates import BASE as LIMIT\n" + CALLS_LIMIT,
        "files": {"rates.py": "BASE = 111\nUNUSED = 0"},
    },
    "class attribute": {
        "lib": "class Cart:\n    limit = 111\n    def price(self):\n        return self.limit\n",
        "body": "lib.Cart().price()",
    },
    "default argument": {"lib": "def price(limit=111):\n    return limit\n"},
    "import time": {"lib": "def build():\n    return 111\nLIMIT = build()\n" + CALLS_LIMIT},
    "data file": {
        "files": {"rates.json": "111"},
        "lib": "",
        "body": "open('rates.' + 'json').close()",
    },
    "data file read at import": {
        "files": {"rates.txt": "111"},
        "lib": "import pathlib\nLIMIT = pathlib.Path('rates.txt').read_text()\n" + CALLS_LIMIT,
    },
    "fixture in a conftest": {
        "files": {"conftest.py": "import pytest\n@pytest.fixture\ndef cart():\n    return 111"},
        "lib": "",
        "arguments": "cart",
        "body": "pass",
    },
    "thread": {"body": "t = threading.Thread(target=lib.price); t.start(); t.join()"},
    "coroutine": {"lib": f"async {PRICE}", "body": "asyncio.run(lib.price())"},
    "generator": {
        "lib": "def price():\n    yield 0\n    yield 111\nbegun = price()\nnext(begun)\n",
        "body": "next(lib.begun)",
    },
    "lambda in a table": {"lib": "T = {'a': lambda: 111}\n", "body": "vars(lib)[chr(84)]['a']()"},
    "subprocess": {
        "body": "import subprocess, sys; subprocess.run([sys.executable, '-c', 'import lib'])",
        "lib": "",
        "files": {"conftest.py": "import tool", "tool.py": PRICE},
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_test_that_reaches_a_change_runs_first(project, kind):
    set_up(project, **KINDS[kind])
    project.git("init", "-q")
    project.commit()
    assert project.run().names == COLLECTED
    edit(project)
    assert project.run().names[0] == "target"


@pytest.mark.parametrize(
    ("lib", "use"),
    [
        ("import functools\n@functools.cache\n" + PRICE, "(): lib.price()"),
        (PRICE, "(shared): pass"),
    ],
    ids=["cached function", "shared fixture"],
)
def test_code_that_runs_once_counts_for_all_its_users(project, lib, use):
    conftest = "import pytest, lib\n@pytest.fixture(scope='session')\ndef shared(): lib.price()"
    users = "import lib\n" + "".join(f"def test_user{n}{use}\n" for n in range(2))
    set_up(project, lib, body="pass", files={"test_y.py": users, "conftest.py": conftest})
    project.run()
    edit(project)
    result = project.run()
    assert sorted(result.names[:2]) == ["user0", "user1"]
    assert "2 tests cover the change" in result.out


@by_line
def test_of_two_tests_of_one_function_the_one_that_executes_the_statement_runs_first(project):
    lib = "def price(x):\n    if x:\n        return 111\n    return 0\n"
    set_up(
        project, lib, "lib.price(1)", files={"test_b.py": "import lib\ndef test_b(): lib.price(0)"}
    )
    project.run()
    edit(project, "        return 111", "        x += 1\n        return 111")
    result = project.run()
    assert (result.names[:2], traced_last(project)) == (["target", "b"], ["target"])


def test_footprints_follow_a_function_that_is_renamed_and_moved(project):
    body = "():\n    a = 1\n    b = 2\n    c = 3\n    return 111\n"
    set_up(project, f"def old{body}price = old\n")
    project.run()
    project.write(lib=f"{OTHER}from money import new\nprice = new\n", money=f"def new{body}")
    project.run("test_a.py")
    project.run("test_z.py", "--tcp-trace=off")
    edit(project)
    assert project.run().names[0] == "target"
    why = project.command("why", "test_z.py::test_target").stdout
    assert "since `money.new` changed" in why


def test_a_package_that_is_installed_as_a_copy_counts_as_its_source(project):
    site = project.root / ".tox/py/site-packages"

    def install_and_run():
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(project.root / "src", site)
        return project.run("-o", f"pythonpath={site}")

    set_up(project, "", "import shop; shop.price()", files={"src/shop/__init__.py": PRICE})
    install_and_run()
    edit(project)
    assert "1 function changed; 1 test covers the change" in install_and_run().ours


def test_a_changed_doctest_runs_first(project):
    set_up(project, files={"zlib_docs.py": "def f():\n    '>>> 999\\n999'\n"})
    project.run("--doctest-modules")
    edit(project, "999", "888")
    assert project.run("--doctest-modules").names[0] == "zlib_docs.f"


def test_comments_layout_and_a_docstring_that_nothing_reads_move_no_test(project):
    set_up(project)
    project.run()
    project.write(lib=f"{OTHER}# Prices.\ndef price():\n    'Net.'\n    return (\n        111)\n")
    result = project.run()
    assert (result.names, len(result.ours), traced_last(project)) == (COLLECTED, 1, [])
    edit(project)
    assert project.run().names[0] == "target"


def test_the_header_counts_the_changes_and_names_what_no_test_reaches(project):
    set_up(project, PRICE + "def unused():\n    return 111\n")
    project.run()
    edit(project)
    assert project.run().ours[1:] == [
        "2 functions changed; 1 test covers the change",
        "changed, but no test is known to cover it: lib.unused",
    ]


def test_the_tests_that_nothing_points_to_keep_collected_order(project):
    slow_first = "import time\ndef test_slow(): time.sleep(0.1)\ndef test_quick(): pass"
    set_up(
        project,
        "",
        "import money; money.price()",
        files={"money.py": PRICE, "test_b.py": slow_first},
    )
    project.run()
    edit(project)
    assert project.run().names == ["target", *COLLECTED[:-1], "slow", "quick"]


def test_a_failure_brings_up_tests_with_a_like_footprint(project):
    fails = "import os, lib\ndef test_0():\n    assert lib.price() and not os.environ['FAIL']"
    set_up(
        project, files={"test_0.py": fails, "test_b.py": "import lib\ndef test_b(): lib.price()"}
    )
    project.run()
    names = project.run(fail="yes").names
    assert (names[0], sorted(names[1:3])) == ("0", ["b", "target"])


def test_a_file_that_cannot_be_parsed_costs_only_its_own_signal(project):
    set_up(
        project,
        files={"conftest.py": "try:\n    import odd\nexcept Exception:\n    pass"},
    )
    (project.root / "odd.py").write_bytes("# coding: latin-1\nNAME = 'é'\n".encode("latin-1"))
    project.run()
    edit(project)
    (project.root / "odd.py").write_bytes(b"def (\xff")
    assert project.run().names[0] == "target"
