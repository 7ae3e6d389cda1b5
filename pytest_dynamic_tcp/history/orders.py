"""Finding an earlier order: that of a stored run, or one in a file."""

import codecs
import glob
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from .run import NO_WORKER, Run, short_id
from .store import StoredRun

LARGEST_ORDER_FILE = 1 << 28
_SHORTEST_ID = 6


class OrderError(Exception):
    """The order cannot be had. The message names the cause."""


class Order(NamedTuple):
    source: str
    names: Sequence[str]
    run: Run | None = None
    """None for a file."""


def find_order(
    wanted: str,
    stored_runs: Sequence[StoredRun],
    read: Callable[[StoredRun], Run | None],
    folder: Path,
) -> Order:
    """`wanted` is `last` or the start of a run id, with an optional `:gw0`; or a file."""
    name, worker = wanted, None
    if match := re.fullmatch(r"(.+):gw(\d+)", wanted):
        name, worker = match[1], int(match[2])
    stored = find_run(name, stored_runs)
    run = read(stored) if stored else None
    if run is not None:
        source = f"run {short_id(run.id)}"
        if worker is not None:
            source = f"worker gw{worker} of {source}"
            run = _share_of(worker, run)
        return Order(source, [run.tests[row] for row in run.executed], run)
    if (folder / wanted).exists():
        return Order(wanted, _read_order_file(folder / wanted))
    raise OrderError(
        f"{wanted!r} is not a file, nor one of the {len(stored_runs)} runs in the history; "
        "it takes last, a run id, or a file of node ids"
    )


def find_run(name: str, stored_runs: Sequence[StoredRun]) -> StoredRun | None:
    """`name` is `last` or the start of a run id."""
    if name == "last":
        return stored_runs[-1] if stored_runs else None
    found = [
        stored for stored in stored_runs if len(name) >= _SHORTEST_ID and stored.id.startswith(name)
    ]
    if len(found) > 1:
        raise OrderError(f"{len(found)} run ids start with {name!r}; give more of it")
    return found[0] if found else None


def worker_file(path: Path, worker: int) -> Path:
    """Return the file that holds an xdist worker's share of an order file."""
    return path if worker == NO_WORKER else path.with_name(f"{path.stem}.gw{worker}{path.suffix}")


def worker_files(path: Path) -> list[Path]:
    """Return the files of all workers that exist beside an order file."""
    start, end = f"{path.stem}.gw", path.suffix
    found = path.parent.glob(f"{glob.escape(start)}*{glob.escape(end)}")
    return [file for file in found if file.name.removeprefix(start).removesuffix(end).isdigit()]


def is_order_file(file: Path, path: Path) -> bool:
    """Return whether writing an order to `path` would overwrite or remove a file."""
    written = [each for each in (path, *worker_files(path)) if each.exists()]
    return file.exists() and any(map(file.samefile, written))


def _share_of(worker: int, run: Run) -> Run:
    workers = run.workers or ()
    if worker not in workers:
        had = ", ".join(f"gw{number}" for number in sorted(set(workers))) or "none"
        raise OrderError(f"run {run.id} had no worker gw{worker}; its workers: {had}")
    rows = [row for row, number in zip(run.executed, workers, strict=True) if number == worker]
    return run._replace(order=rows, workers=[worker] * len(rows))


def _read_order_file(path: Path) -> list[str]:
    """One test a line. Blank lines and `#` comments are passed over."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_ORDER_FILE + 1)
        if len(data) > LARGEST_ORDER_FILE:
            raise OrderError(f"{path} is over the limit of {LARGEST_ORDER_FILE >> 20} MiB")
        # PowerShell's `>` writes UTF-16.
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except OSError as error:
        raise OrderError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise OrderError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None
    lines = (line.strip() for line in text.replace("\r", "\n").split("\n"))
    return [line for line in lines if line and not line.startswith("#")]
