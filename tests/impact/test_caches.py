"""A change behind a cache invalidates every user of the cache, whichever test has filled it."""

import pytest

from tests.impact.traced import Case

CASES = {
    "code behind a cache": Case(
        {
            "more.py": (
                "import functools\ndef work():\n    return 555\n@functools.cache\ndef get():\n"
                "    return work()\n"
            ),
            "test_a.py": "import more\ndef test_first(): more.get()\n",
            "test_z.py": "import more\ndef test_target(): assert more.get() == 555\n",
        }
    ),
    "code that is cached under another name": Case(
        {
            "more.py": (
                "import functools\ndef work():\n    return 555\n"
                "get = functools.lru_cache(8)(work)\n"
            ),
            "test_a.py": "import more\ndef test_first(): more.get()\n",
            "test_z.py": "import more\ndef test_target(): assert more.get() == 555\n",
        }
    ),
    "code behind a cache of the project's own make": Case(
        {
            "more.py": (
                "KEPT = {}\ndef work():\n    return 555\ndef get():\n    if not KEPT:\n"
                "        KEPT[0] = work()\n    return KEPT[0]\n"
            ),
            "test_a.py": "import more\ndef test_first(): more.get()\n",
            "test_z.py": "import more\ndef test_target(): assert more.get() == 555\n",
        }
    ),
    "code that many tests run, behind a lazy global": Case(
        {
            "more.py": (
                "it = None\ndef work():\n    return 555\ndef get():\n    global it\n"
                "    if it is None:\n        it = work()\n    return it\n"
            ),
            "test_a.py": "import more\ndef test_first(): more.get()\n"
            + "".join(f"def test_{n}(): more.work()\n" for n in range(10)),
            "test_z.py": "import more\ndef test_target(): assert more.get() == 555\n",
        }
    ),
    "a file behind a library's cache": Case(
        {
            "more.txt": "555",
            "test_a.py": (
                "import linecache\ndef test_first(): linecache.getline('MORE.TXT'.lower(), 1)"
            ),
            "test_z.py": (
                "import linecache\ndef test_target():\n"
                "    assert '555' in linecache.getline('MORE.TXT'.lower(), 1)"
            ),
        },
        edited="more.txt",
    ),
    "a function behind a decorator that keeps its result": Case(
        {
            "more.py": (
                "def once(function):\n    kept = []\n    def inner():\n        if not kept:\n"
                "            kept.append(function())\n        return kept[0]\n"
                "    return inner\n@once\ndef work(key=0):\n    return 555\n"
            ),
            "test_a.py": "import more\ndef test_first(): more.work()\n",
            "test_z.py": "import more\ndef test_target(): assert int(more.work()) == 555\n",
        }
    ),
    "a function that is handed to a cache": Case(
        {
            "more.py": (
                "KEPT = {}\ndef work(key=0):\n    return 555\ndef keep(key, make):\n"
                "    if key not in KEPT:\n        KEPT[key] = make()\n    return KEPT[key]\n"
                "def get(): return keep(0, work)\n"
            ),
            "test_a.py": "import more\ndef test_first(): more.get()\n",
            "test_z.py": "import more\ndef test_target(): assert int(more.get()) == 555\n",
        }
    ),
    "a file behind the project's own cache": Case(
        {
            "more.py": (
                "import functools\n@functools.cache\n"
                "def load(name): return open(name.lower()).read()\n"
            ),
            "test_a.py": "import more\ndef test_first(): more.load('MORE.TXT')\n",
            "more.txt": "555",
            "test_z.py": (
                "import more\ndef test_target(): assert int(more.load('MORE.TXT')) == 555\n"
            ),
        },
        edited="more.txt",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_an_edit_invalidates_the_test_that_it_breaks(table, name):
    assert table.invalidates_target(name)


def test_each_edit_of_the_table_does_break_its_test(table, tmp_path):
    assert table.unbroken(tmp_path / "project") == []
