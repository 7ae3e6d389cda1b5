"""Whatever kind of code a change is in, the test that it concerns has the greatest share."""

import numpy as np
import pytest

from pytest_dynamic_tcp.impact.results import spread_out
from tests.impact.ordering import (
    COLLECTED,
    DECOYS,
    OTHER,
    PRICE,
    by_line,
    edit,
    set_up,
    set_up_traced,
    traced_last,
)
from tests.impact.traced import Case, impact_of, shares
from tests.project import checked, short


def case(lib, body="lib.price()", arguments="", files=None):
    """Return a project in which the number 111 changes. Four tests run other code of `lib`."""
    target = f"import asyncio, threading, lib\ndef test_target({arguments}):\n    {body}\n"
    files = {"lib.py": OTHER + lib, "test_a.py": DECOYS, "test_z.py": target} | (files or {})
    (edited,) = (path for path, text in files.items() if "111" in text)
    return Case(files, "111", "222", edited)


CASES = {
    "function": case(PRICE),
    "constant": case("LIMIT = 111\ndef price():\n    return LIMIT\n"),
    "constant of another file": case(
        "from rates import BASE as LIMIT\ndef price():\n    return LIMIT\n",
        files={"rates.py": "BASE = 111\nUNUSED = 0"},
    ),
    "class attribute": case(
        ("class Cart:\n    limit = 111\n    def price(self):\n        return self.limit\n"),
        body="lib.Cart().price()",
    ),
    "default argument": case("def price(limit=111):\n    return limit\n"),
    "import time": case(
        "def build():\n    return 111\nLIMIT = build()\ndef price():\n    return LIMIT\n"
    ),
    "data file": case("", body="open('rates.' + 'json').close()", files={"rates.json": "111"}),
    "data file read at import": case(
        (
            "import pathlib\nLIMIT = pathlib.Path('rates.txt').read_text()\ndef price():\n"
            "    return LIMIT\n"
        ),
        files={"rates.txt": "111"},
    ),
    "thread": case(PRICE, body="t = threading.Thread(target=lib.price); t.start(); t.join()"),
    "coroutine": case("async def price():\n    return 111\n", body="asyncio.run(lib.price())"),
    "generator": case(
        ("def price():\n    yield 0\n    yield 111\nbegun = price()\nnext(begun)\n"),
        body="next(lib.begun)",
    ),
    "lambda in a table": case("T = {'a': lambda: 111}\n", body="vars(lib)[chr(84)]['a']()"),
    "a function behind a cache": case(
        (
            "import functools\ndef price():\n    return 111\n@functools.cache\ndef get():\n"
            "    return price()\n"
        ),
        body="lib.get()",
        files={"test_0.py": "import lib\ndef test_filler(): lib.get()"},
    ),
    "a file behind a library's cache": case(
        ("import linecache\ndef get():\n    return linecache.getline('page.txt', 1)\n"),
        body="lib.get()",
        files={"test_0.py": "import lib\ndef test_filler(): lib.get()", "page.txt": "111"},
    ),
    "a file that is read during collection": case(
        ("import glob\nCASES = [open(name).read() for name in glob.glob('*.json')]\n"),
        body="pass",
        files={"test_a.py": checked("a0", "a1", "a2"), "case.json": "111"},
    ),
    "a field that no statement names": case("class Point:\n    x: int = 111\n", body="lib.Point()"),
    "a function of one line that another test has called first": case(
        "def price(): return 111\n",
        files={"test_0.py": "import lib\ndef test_filler(): lib.price()"},
    ),
}
IN_PROJECTS_OF_THEIR_OWN = {
    "fixture in a conftest": case(
        "",
        body="pass",
        arguments="cart",
        files={"conftest.py": "import pytest\n@pytest.fixture\ndef cart():\n    return 111"},
    ),
    "subprocess": case(
        "",
        body=("import subprocess, sys; subprocess.run([sys.executable, '-c', 'import lib'])"),
        files={"conftest.py": "import tool", "tool.py": "def price():\n    return 111\n"},
    ),
    "a module that only a child loads": case(
        "",
        body=(
            "import multiprocessing as m; p = m.get_context('spawn').Process(); p.start(); p.join()"
        ),
        files={"tool.py": "def price():\n    return 111\n"},
    ),
    "a route that a framework reads": case(
        "def view():\n    return 1\n",
        body="lib.view()",
        files={
            "urls.py": (
                "import lib\nROUTES = [dict(at=0, to=lib.other), dict(at=111, to=lib.view)]"
            ),
            "conftest.py": "import urls",
        },
    ),
}


def leads(found):
    """Return whether `target` has a greater share than all but the test that fills a cache."""
    by_name = {short(key): share for key, share in found.items() if short(key) != "filler"}
    return by_name.pop("target") > max(by_name.values())


@pytest.mark.parametrize("name", CASES)
def test_the_test_that_a_change_concerns_has_the_greatest_share(table, name):
    assert leads(table.shares(name))


@pytest.mark.parametrize("name", IN_PROJECTS_OF_THEIR_OWN)
def test_a_test_leads_if_a_conftest_or_a_child_process_ties_it_to_a_change(project, name):
    IN_PROJECTS_OF_THEIR_OWN[name].trace_and_edit(project)
    assert leads(shares(project))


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
    covering = [key for key, each in impact_of(project).pending.items() if each.share]
    assert sorted(covering) == ["test_y.py::test_user0", "test_y.py::test_user1"]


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


def test_a_change_waits_for_the_tests_that_have_not_run_since(project):
    set_up_traced(project)
    edit(project)
    project.run("test_a.py")
    project.run("test_a.py")
    assert project.run().names[0] == "target"
    assert project.run().names == COLLECTED


def test_a_change_that_leads_nowhere_spreads_over_the_suite_and_prose_does_not(project):
    project.write({"README.md": "1", "settings.toml": "1"}, test_m=checked(*"abcdefgh"))
    project.git("init", "-q")
    project.commit()
    project.run()
    project.write({"README.md": "22"})
    assert project.run().names == list("abcdefgh")
    project.write({"settings.toml": "22"})
    assert sorted(project.run().names[:4]) == ["a", "d", "f", "h"]


def test_a_field_that_no_statement_names_reaches_the_users_of_its_class(project):
    set_up(project, "class Point:\n    x: int = 111\n", "lib.Point()")
    project.run()
    edit(project)
    assert project.run().ours[1:] == ["1 module or class name changed; 1 test covers the change"]


def test_of_the_tests_that_reach_a_change_one_that_uses_a_removed_word_leads(project):
    lib = "def price(**more):\n    return more.get('discount')\n"
    others = "import lib\n" + "".join(f"def test_b{n}(): lib.price()\n" for n in range(4))
    set_up(project, lib, "lib.price(discount=1)", files={"test_b.py": others})
    project.run()
    project.write(lib=(project.root / "lib.py").read_text().replace("'discount'", "0"))
    assert leads(shares(project))


def test_the_source_of_a_compiled_module_leads_to_its_users(project):
    set_up(project, "import math as quick\n", "lib.quick.pi", files={"quick.pyx": "111"})
    project.git("init", "-q")
    project.commit()
    project.run()
    project.write({"quick.pyx": "222"})
    assert leads(shares(project))


def test_a_spread_starts_with_the_candidates_that_are_farthest_apart():
    assert spread_out(np.arange(9), 3) == [0, 8, 4]
    assert spread_out(np.array([2, 5]), 3) == [2, 5]
