"""What the rules know of hooks, conftests, fixtures and doctests, which only pytest can show."""

import pytest

from tests.impact.selecting import affected, edit, open_shop
from tests.impact.traced import Case, invalidated

CASES = {
    "a data file that a conftest reads": Case(
        {
            "conftest.py": "import os\nos.environ['SHOP'] = open('more.txt').read()\n",
            "more.txt": "555",
            "test_z.py": "import os\ndef test_target(): assert os.environ['SHOP'] == '555'\n",
        },
        edited="more.txt",
    ),
    "a doctest": Case(
        {
            "pytest.ini": "[pytest]\naddopts = --doctest-modules\n",
            "more.py": "def target():\n    '''\n    >>> 5 * 111\n    555\n    '''\n",
        }
    ),
    "a module that a library reads": Case(
        {
            "more.py": "SIZE = 555\n",
            "conftest.py": "import pkgutil, os\nos.settings = pkgutil.resolve_name('mo' + 're')\n",
            "test_z.py": (
                "import os\ndef test_target(): assert 555 in os.settings.__dict__.values()"
            ),
        }
    ),
    "a fixture that a new one overrides": Case(
        {
            "more.py": (
                "import pytest\n@pytest.fixture\ndef unused555(): pass\n"
                "@pytest.fixture(name='x555')\ndef new(): return 0\n"
            ),
            "conftest.py": "import pytest\n@pytest.fixture\ndef x6666(): return 1\n",
            "test_z.py": "from more import new\ndef test_target(x6666): assert x6666",
        }
    ),
    "a name in a doctest": Case(
        {
            "more.py": "X = 555\n",
            "pytest.ini": "[pytest]\naddopts = --doctest-modules\n",
            "test_z.py": (
                "import more\ndef target():\n    '''\n    >>> more.X\n    555\n    '''\n"
            ),
        }
    ),
    "a fixture that becomes autouse under an alias of the decorator": Case(
        {
            "more.py": "",
            "conftest.py": "from pytest import fixture as alias\n@alias\ndef bad(): 1 / 0\n",
            "test_z.py": "import more\ndef test_target(): assert more\n",
        },
        old="@alias",
        new="@alias(autouse=True)",
        edited="conftest.py",
    ),
    "a fixture that is made by a call": Case(
        {
            "more.py": "",
            "conftest.py": "import pytest\ndef bad(): 1 / 0\n# Here.\n",
            "test_z.py": "import more\ndef test_target(): assert more\n",
        },
        old="# Here.",
        new="made = pytest.fixture(autouse=True)(bad)",
        edited="conftest.py",
    ),
    "the teardown of a session fixture, which comes with another test": Case(
        {
            "more.py": "def close():\n    assert 555\n",
            "conftest.py": (
                "import more, pytest\n@pytest.fixture(scope='session')\ndef db():\n    yield\n"
                "    more.close()\n"
            ),
            "test_z.py": "def test_target(db): pass\ndef test_last(): pass\n",
        },
        old="555",
        new="0",
    ),
    "a function that a hook calls between tests": Case(
        {
            "more.py": "def work(key=0):\n    return 555\n",
            "test_a.py": "import more\ndef test_target(): assert more.work()\n",
            "conftest.py": (
                "import more, os\n"
                "def pytest_runtest_logstart(): os.environ['SHOP'] = str(more.work())\n"
            ),
            "test_z.py": "import os\ndef test_target(): assert os.environ['SHOP'] == '555'\n",
        }
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_an_edit_invalidates_the_test_that_it_breaks(project, name):
    CASES[name].trace_and_edit(project)
    assert any(test.endswith("target") for test in invalidated(project))


def test_a_new_test_in_a_base_class_runs_for_its_subclasses_in_other_files(project):
    base = "class Base:\n    def test_old(self): pass\ndef test_own(): pass\n"
    child = "from test_base import Base\nclass TestChild(Base): pass\n"
    open_shop(project, {"test_base.py": base, "test_child.py": child})
    edit(project, "test_base.py", "class Base:", "class Base:\n    def test_new(self): 1 / 0")
    assert affected(project, code=1) == ["new"]
