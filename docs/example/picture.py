"""Draws docs/red_run.svg from a real red run of the shop. It needs `pip install --group docs`."""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from demo import CORRECT, FAULTY, PLUGIN, edit, run_tests
from rich._export_format import CONSOLE_SVG_FORMAT
from rich.console import Console
from rich.text import Text

HERE = Path(__file__).parent
FLAGS = (*PLUGIN, "-x", "--tb=short", "--no-header")
WIDTH = 128


def red_run():
    screen = {"COLUMNS": str(WIDTH), "PY_COLORS": "1"}
    os.environ |= screen | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    with tempfile.TemporaryDirectory() as folder:
        ignored = shutil.ignore_patterns(".*", "__pyc*")
        shop = shutil.copytree(HERE, Path(folder, "shop"), ignore=ignored)
        run_tests(shop, *PLUGIN)
        edit(shop / "shop/money.py", CORRECT, FAULTY)
        command = [sys.executable, "-m", "pytest", *FLAGS]
        return subprocess.run(command, cwd=shop, capture_output=True, text=True).stdout


def main():
    console = Console(record=True, width=WIDTH, file=io.StringIO())
    console.print(Text(f"$ python -m pytest {' '.join(FLAGS)}", style="bold"))
    console.print(Text.from_ansi(red_run().rstrip()))
    without_web_fonts = re.sub(r"@font-face \{\{.*?\}\}", "", CONSOLE_SVG_FORMAT, flags=re.DOTALL)
    console.save_svg(HERE.parent / "red_run.svg", title="", code_format=without_web_fonts)


if __name__ == "__main__":
    main()
