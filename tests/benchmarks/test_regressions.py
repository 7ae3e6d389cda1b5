import subprocess
import sys

from benchmarks.regressions import regressions_in
from tests.project import CHECKOUT

NOW = b"class Cart:\n    @property\n    def total(self): return 2\ndef tax():\n    return 0\n"
THEN = b"def tax():\n    'Net.'\n    return 0\nclass Cart:\n    def total(self): return 1\n"


def test_only_a_function_that_behaved_otherwise_is_put_back():
    regressed = b"class Cart:\n    def total(self): return 1\ndef tax():\n    return 0\n"
    assert regressions_in(NOW, THEN) == {"Cart.total": regressed}


def test_the_command_times_a_function_that_was_put_back(tmp_path):
    for release, tax in ("new", 1), ("old", 0):
        (tmp_path / release / "shop").mkdir(parents=True)
        source = "if __name__:\n    pass\n" * 4 + f"def tax():\n    return {tax}\n"
        (tmp_path / release / "shop/__init__.py").write_text(source)
    (tmp_path / "new/test_shop.py").write_text("import shop\ndef test_tax(): assert shop.tax()")
    command = [sys.executable, "-m", "benchmarks.regressions", tmp_path / "new", tmp_path / "old"]
    out = subprocess.check_output([*command, "shop", "--contenders=plain"], cwd=CHECKOUT, text=True)
    assert "| plain | 1 of 1 |" in out
