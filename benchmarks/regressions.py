"""How many seconds a user waits for a real regression, and then for the prompt.

Usage: python -m benchmarks.regressions FOLDER OLDER PACKAGE [-- PYTEST ARGUMENT...]

FOLDER and OLDER are two releases of one project. It works on a copy of FOLDER, where each contender
first sees a green run. Then one function of PACKAGE at a time is put back as OLDER has it, and each
contender in turn runs with `-x`. A function counts if the first contender fails. Prints Markdown.
"""

import argparse
import ast
import random
import sys
import tempfile
from pathlib import Path
from statistics import mean, median

from .new_faults import CONTENDERS, Project, teacher_of

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


def definitions(node, prefix=""):
    """Yields each function and method with its dotted name."""
    for child in node.body:
        if isinstance(child, ast.ClassDef):
            yield from definitions(child, f"{prefix}{child.name}.")
        elif isinstance(child, _FUNCTIONS):
            yield prefix + child.name, child


def lines_of(function):
    start = function.decorator_list[0] if function.decorator_list else function
    return slice(start.lineno - 1, function.end_lineno)


def behaviour_of(function):
    has_docstring = ast.get_docstring(function) is not None
    return list(map(ast.unparse, function.body[1:] if has_docstring else function.body))


def regressions_in(source, older):
    """By name: the source with that one function as it was."""
    now, then = (dict(definitions(ast.parse(text))) for text in (source, older))
    found = {}
    for name in now.keys() & then.keys():
        if behaviour_of(now[name]) != behaviour_of(then[name]):
            lines = source.split(b"\n")
            lines[lines_of(now[name])] = older.split(b"\n")[lines_of(then[name])]
            found[name] = b"\n".join(lines)
    return found


def candidates(project, older, wanted):
    """Each as its name, its file and that file's new content, always in the same order."""
    found = []
    for file, source in project.sources.items():
        old_file = older / file.relative_to(project.root)
        if old_file.exists():
            for name, text in regressions_in(source, old_file.read_bytes()).items():
                if not wanted or name in wanted:
                    found.append((name, file, text))
    found.sort()
    random.Random(0).shuffle(found)
    return found


def race(project, contenders, faults, timeout):
    """Yields a `Find`, or None, for each contender on each fault that the first one finds."""
    for name, file, text in faults:
        project.write(project.sources | {file: text})
        finds = []
        for contender in contenders:
            project.restore(teacher_of(contender))
            finds.append(project.find(contender, timeout))
            if finds[0] is None:
                break
        else:
            times = (f"{x.seconds:.1f} s, {x.exit_seconds:.1f} s" if x else "missed" for x in finds)
            print(name, *times, sep=" | ", file=sys.stderr, flush=True)
            yield finds


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("older", type=Path)
    parser.add_argument("package", help="relative to the folder")
    parser.add_argument("arguments", nargs="*")
    parser.add_argument("--faults", type=int, default=10)
    parser.add_argument("--functions", default="", help="try only these, as in Cart.total,tax")
    parser.add_argument(
        "--contenders", default="selecting,plain,ours,affected", help=", ".join(CONTENDERS)
    )
    parser.add_argument("--timeout", type=float, default=600, help="seconds for one run")
    options = parser.parse_intermixed_args()
    contenders = options.contenders.split(",")
    with tempfile.TemporaryDirectory() as scratch:
        project = Project(options.folder, options.package, options.arguments, Path(scratch))
        project.save("plain")
        for teacher in sorted(set(map(teacher_of, contenders)) - {"plain"}):
            project.restore("plain")
            project.cost(teacher, counted=False)  # It ends the benchmark if the suite is red.
            project.save(teacher)
        faults = candidates(project, options.older, set(options.functions.split(",")) - {""})
        found = race(project, contenders, faults, options.timeout)
        rows = [finds for _, finds in zip(range(options.faults), found, strict=False)]
    print("| | found | to the failure: median (mean) | to the prompt: median (mean) |")
    print("|---|--:|--:|--:|")
    for name, finds in zip(contenders, zip(*rows, strict=True), strict=False):
        _, *columns = zip(*filter(None, finds), strict=True)
        times = " | ".join(f"{median(column):.1f} s ({mean(column):.1f})" for column in columns)
        print(f"| {name} | {len(columns[0])} of {len(finds)} | {times} |")


if __name__ == "__main__":
    main()
