"""Changes that break a test which neither executes nor names the changed statement."""

import pytest

from tests.impact.selecting import affected, edit, open_shop
from tests.impact.traced import Case, Table, invalidated

CASES = {
    "a table that a function builds at import": Case(
        {
            "more.py": "def build():\n    return 555\nTABLE = build()\n",
            "test_more.py": "import more\ndef test_build(): more.build()\n",
            "test_z.py": "import more\ndef test_target(): assert more.TABLE == 555\n",
        }
    ),
    "a constant that only an import uses": Case(
        {
            "more.py": "N = 555\ndef build():\n    return N\nTABLE = build()\n",
            "test_z.py": "import more\ndef test_target(): assert more.TABLE == 555\n",
        }
    ),
    "a constant made of constants": Case(
        {
            "more.py": "A = 555\nB = A\nC = B\nD = C\nE = D\nF = E\n",
            "test_z.py": "import more\ndef test_target(): assert more.F == 555\n",
        }
    ),
    "a nested class that only a library reads": Case(
        {
            "more.py": "class Form:\n    class Meta:\n        size = 555\n",
            "test_z.py": (
                "import more\ndef test_target(): assert 555 in vars(vars(more.Form)['Me' + "
                "'ta']).values()\n"
            ),
        }
    ),
    "a call at import": Case(
        {
            "more.py": "import os\nos.environ.update(SHOP='555')\n",
            "test_z.py": (
                "import os\nimport more\n"
                "def test_target(): assert os.environ['shop'.upper()] == '555'\n"
            ),
        }
    ),
    "a module that a test imports": Case(
        {
            "more.py": "def build():\n    return 555\nTABLE = build()\n",
            "test_a.py": "def test_first(): import more\n",
            "test_z.py": "def test_target():\n    import more\n    assert more.TABLE == 555\n",
        }
    ),
    "cases that a function gives": Case(
        {
            "more.py": "def cases():\n    return [555]\n",
            "test_z.py": (
                "import more, pytest\n@pytest.mark.parametrize('n', more.cases(), ids='x')\n"
                "def test_target(n): assert n == 555\n"
            ),
        }
    ),
    "a docstring": Case(
        {
            "more.py": "def command():\n    '555'\n",
            "test_z.py": "import more\ndef test_target(): assert more.command.__doc__ == '555'\n",
        }
    ),
    "an annotation": Case(
        {
            "more.py": (
                "import dataclasses\n@dataclasses.dataclass\nclass Row:\n    size: '555'\n"
            ),
            "test_z.py": (
                "import more\n"
                "def test_target(): assert more.dataclasses.fields(more.Row)[0].type == '555'\n"
            ),
        }
    ),
    "a name that is built at run time": Case(
        {
            "more.py": "MAX_SIZE = 555\n",
            "test_z.py": (
                "import more\ndef test_target(): assert getattr(more, 'MAX_' + 'SIZE') == 555\n"
            ),
        }
    ),
    "a renamed function that a test patches": Case(
        {
            "more.py": "def send555(): pass\n",
            "test_z.py": "def test_target(monkeypatch): monkeypatch.setattr('more.send555', 0)",
        }
    ),
    "a thread that outlives a test": Case(
        {
            "more.py": (
                "import queue, threading\nq = queue.Queue(1)\ndef serve():\n    while True:\n"
                "        q.put(555)\nthreading.Thread(target=serve, daemon=True).start()\n"
            ),
            "test_z.py": "import more\ndef test_target(): assert more.q.get() == 555\n",
        }
    ),
    "a call at import whose result is only assigned": Case(
        {
            "more.py": "import os\n_ = os.environ.setdefault('SHOP', '555')\n",
            "test_z.py": (
                "import os, more\ndef test_target(): assert os.environ['SHOP'] == '555'\n"
            ),
        }
    ),
    "a call in a default value": Case(
        {
            "more.py": "SEEN = []\ndef unused(x=SEEN.append(555)): pass\n",
            "test_z.py": "import more\ndef test_target(): assert more.SEEN == [555]\n",
        }
    ),
    "the argument of a decorator that registers": Case(
        {
            "more.py": (
                "NAMES = []\ndef named(name):\n    NAMES.append(name)\n    return lambda f: f\n"
                "@named('a')\ndef unused(): pass\n"
            ),
            "test_z.py": "import more\ndef test_target(): assert more.NAMES == ['a']\n",
        },
        old="'a'",
        new="'b'",
    ),
    "a new __all__ that hides a name": Case(
        {
            "more.py": "X = 1\ndef name(): return 2\n",
            "star.py": "def name(): return 1\nfrom more import *\ndef get(): return name()\n",
            "test_z.py": "import star\ndef test_target(): assert star.get() == 2\n",
        },
        old="X = 1",
        new="__all__ = ['X']\nX = 1",
    ),
    "a removed __all__ that hid a name": Case(
        {
            "more.py": "__all__ = ['X']\nX = 1\ndef name(): return 2\n",
            "star.py": "def name(): return 1\nfrom more import *\ndef get(): return name()\n",
            "test_z.py": "import star\ndef test_target(): assert star.get() == 1\n",
        },
        old="__all__ = ['X']\n",
        new="",
    ),
    "a name that __all__ lists": Case(
        {
            "more.py": "__all__ = ['name']\ndef name(): return 2\n",
            "star.py": "def name(): return 1\nfrom more import *\ndef get(): return name()\n",
            "test_z.py": "import star\ndef test_target(): assert star.get() == 2\n",
        },
        old="def name(): return 2",
        new="name = lambda: 3",
    ),
    "a new subclass": Case(
        {
            "more.py": "class Base: pass\ndef count(): return len(Base.__subclasses__())\n",
            "test_z.py": "import more\ndef test_target(): assert more.count() == 0\n",
        },
        old="def count",
        new="class New(Base): pass\ndef count",
    ),
    "an import in a module that is known by an alias": Case(
        {
            "more.py": "from math import e as X\n",
            "other.py": "import more as alias\n",
            "test_z.py": "import other\ndef test_target(): assert other.alias.X < 3\n",
        },
        old="e as",
        new="pi as",
    ),
    "a name in a module that is looked up at run time": Case(
        {
            "more.py": "X = 555\n",
            "test_z.py": (
                "import more, sys\ndef test_target(): assert "
                "vars(sys.modules['MORE'.lower()])['x'.upper()] == 555\n"
            ),
        }
    ),
    "a name in the text of a skipif": Case(
        {
            "more.py": "X = 555\n",
            "test_z.py": (
                "import more, pytest\n@pytest.mark.skipif('more.X == 555')\n"
                "def test_target(): 1 / 0\n"
            ),
        }
    ),
    "a name in the annotation of a field": Case(
        {
            "more.py": (
                "import dataclasses\nId = int\n@dataclasses.dataclass\nclass Row:\n    id: Id\n"
            ),
            "test_z.py": (
                "import more\n"
                "def test_target(): assert more.dataclasses.fields(more.Row)[0].type is int\n"
            ),
        },
        old="= int",
        new="= str",
    ),
    "a name in a quoted annotation": Case(
        {
            "more.py": "Id = int\ndef get(id: 'Id | None'): pass\n",
            "test_z.py": (
                "import more, typing\n"
                "def test_target(): assert typing.get_type_hints(more.get)['id'] == "
                "int | None\n"
            ),
        },
        old="= int",
        new="= str",
    ),
    "a name in another file's annotation, after import more": Case(
        {
            "more.py": "Id = int\n",
            "rows.py": (
                "import more\nimport dataclasses\n@dataclasses.dataclass\nclass Row:\n"
                "    id: more.Id\n"
            ),
            "test_z.py": (
                "import rows\n"
                "def test_target(): assert rows.dataclasses.fields(rows.Row)[0].type is int\n"
            ),
        },
        old="= int",
        new="= str",
    ),
    "a name in another file's annotation, after import more as other": Case(
        {
            "more.py": "Id = int\n",
            "rows.py": (
                "import more as other\nimport dataclasses\n@dataclasses.dataclass\nclass Row:\n"
                "    id: other.Id\n"
            ),
            "test_z.py": (
                "import rows\n"
                "def test_target(): assert rows.dataclasses.fields(rows.Row)[0].type is int\n"
            ),
        },
        old="= int",
        new="= str",
    ),
    "a name in another file's annotation, after import more; other = more": Case(
        {
            "more.py": "Id = int\n",
            "rows.py": (
                "import more; other = more\nimport dataclasses\n@dataclasses.dataclass\n"
                "class Row:\n    id: other.Id\n"
            ),
            "test_z.py": (
                "import rows\n"
                "def test_target(): assert rows.dataclasses.fields(rows.Row)[0].type is int\n"
            ),
        },
        old="= int",
        new="= str",
    ),
    "a name in another file's annotation, after from more import Id": Case(
        {
            "more.py": "Id = int\n",
            "rows.py": (
                "from more import Id\nimport dataclasses\n@dataclasses.dataclass\nclass Row:\n"
                "    id: Id\n"
            ),
            "test_z.py": (
                "import rows\n"
                "def test_target(): assert rows.dataclasses.fields(rows.Row)[0].type is int\n"
            ),
        },
        old="= int",
        new="= str",
    ),
    "a name in another file's annotation, after from more import *": Case(
        {
            "more.py": "Id = int\n",
            "rows.py": (
                "from more import *\nimport dataclasses\n@dataclasses.dataclass\nclass Row:\n"
                "    id: Id\n"
            ),
            "test_z.py": (
                "import rows\n"
                "def test_target(): assert rows.dataclasses.fields(rows.Row)[0].type is int\n"
            ),
        },
        old="= int",
        new="= str",
    ),
}
HARMLESS = {
    "a name that __all__ leaves out": Case(
        {
            "more.py": "__all__ = ['X']\nX = 1\n_HIDDEN = 555\n",
            "star.py": "from more import *\n_HIDDEN = 1\ndef get(): return _HIDDEN\n",
            "test_z.py": "import star\ndef test_target(): assert star.get()\n",
        }
    ),
    "an import that another module has too, for its annotations": Case(
        {
            "more.py": "import io\n",
            "rows.py": (
                "import io, more\nimport dataclasses\n@dataclasses.dataclass\nclass Row:\n"
                "    id: io.BytesIO\n"
            ),
            "test_z.py": "import rows\ndef test_target(): assert rows.Row(1)\n",
        },
        old="import io",
        new="",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_an_edit_invalidates_the_test_that_it_breaks(table, name):
    assert table.invalidates_target(name)


def test_each_edit_of_the_table_does_break_its_test(table, tmp_path):
    assert table.unbroken(tmp_path / "project") == []


def test_an_edit_does_not_follow_a_name_that_the_test_gets_from_elsewhere(tmp_path):
    table = Table(tmp_path, HARMLESS)
    assert [name for name in HARMLESS if table.invalidates_target(name)] == []


def test_a_skipped_test_waits_until_its_condition_changes(project):
    skipped = (
        "import lib, pytest\n@pytest.mark.skipif(lib.RATE == 2, reason='')\ndef test_z(): 1 / 0"
    )
    open_shop(project, {"test_z.py": skipped})
    edit(project, "lib.py", '"shop"', '"sh" + "op"')
    assert invalidated(project) == ["name"]
    edit(project, "lib.py", "RATE = 2", "RATE = 3")
    assert affected(project, code=1) == ["name", "tax", "z"]
