"""A small project, whose tests each have a function of `lib` to themselves."""

import re

from tests.impact.traced import copy_prepared

FLAG = "--tcp-affected"
LIB = """
RATE = 2

def price(vip):
    if vip:
        return 111
    return 333

def tax():
    return RATE

def name():
    return "shop"
"""
FILES = {
    "lib.py": LIB,
    "test_price.py": """
import lib
def test_vip(): assert lib.price(True) == 111
def test_usual(): assert lib.price(False) == 333
""",
    "test_tax.py": "import lib\ndef test_tax(): assert lib.tax() == 2\n",
    "test_name.py": "import lib\ndef test_name(): assert lib.name() == 'shop'\n",
    "README.md": "A shop.\n",
    ".gitignore": "*.log\n.coverage\n",
}
ALL = ["name", "tax", "usual", "vip"]


def open_shop(project, files=None, *args):
    """Write the project with some more files, commit it, and run it once with some arguments."""
    if files or args:
        _commit_and_run(project, files, args)
    else:
        copy_prepared(project, _commit_and_run)


def _commit_and_run(project, files=None, args=()):
    project.write(FILES | (files or {}))
    project.git("init", "-q")
    project.commit()
    result = project.run(*args)
    assert result.code == 0, result.out


def edit(project, path, old, new):
    text = (project.root / path).read_text()
    assert old in text
    project.write({path: text.replace(old, new)})


def affected(project, *args, code=0, **how):
    """The names of the tests that run."""
    result = project.run(FLAG, *args, **how)
    assert result.code == code, result.out
    return sorted(result.names)


def left_out(result):
    """How many tests, by the last of our lines that says so."""
    return int(re.findall(r"affected, (\d+) left out", result.out)[-1])
