"""Finding an earlier order of tests to replay: that of a stored run, or one in an order file."""

import codecs
import glob
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from .database import StoredRun
from .run import NO_WORKER, Run, short_id

_MAX_ORDER_FILE_BYTES = 1 << 28
_MIN_ID_PREFIX_LENGTH = 6


class OrderError(Exception):
    """The requested order cannot be found or read. The message names the cause."""


class Order(NamedTuple):
    """A sequence of tests to replay."""

    source: str
    """Where the order comes from, in words for the user, such as `run 1a2b3c4d`."""
    names: Sequence[str]
    """The tests in the order of execution: a run's keys, or a file's lines."""
    run: Run | None = None
    """The run that the order comes from, or None if it comes from a file."""


def find_order(
    wanted: str,
    stored_runs: Sequence[StoredRun],
    read: Callable[[StoredRun], Run | None],
    folder: Path,
) -> Order:
    """Return the order that the user has named by `wanted`, or raise OrderError.

    `wanted` is `last` or the start of a run id, with an optional suffix such as `:gw0` for the
    tests of one xdist worker. If it names no run that `read` can load, it is taken as the path of
    an order file, relative to `folder`.
    """
    name, worker = wanted, None
    if match := re.fullmatch(r"(.+):gw(\d+)", wanted):
        name, worker = match[1], int(match[2])
    stored = find_run(name, stored_runs)
    run = read(stored) if stored else None
    if run is not None:
        source = f"run {short_id(run.id)}"
        if worker is not None:
            source = f"worker gw{worker} of {source}"
            run = _restricted_to_worker(worker, run)
        return Order(source, [run.tests[row] for row in run.executed], run)
    if (folder / wanted).exists():
        return Order(wanted, _read_order_file(folder / wanted))
    raise OrderError(
        f"{wanted!r} is not a file, nor one of the {len(stored_runs)} runs in the history; "
        "it takes last, a run id, or a file of node ids"
    )


def find_run(name: str, stored_runs: Sequence[StoredRun]) -> StoredRun | None:
    """Return the run that `name` stands for, or None if there is none.

    `name` is `last`, or at least the first six characters of a run id. Raises OrderError if several
    ids start with it.
    """
    if name == "last":
        return stored_runs[-1] if stored_runs else None
    found = [
        stored
        for stored in stored_runs
        if len(name) >= _MIN_ID_PREFIX_LENGTH and stored.id.startswith(name)
    ]
    if len(found) > 1:
        raise OrderError(f"{len(found)} run ids start with {name!r}; give more of it")
    return found[0] if found else None


def worker_file(path: Path, worker: int) -> Path:
    """Return the order file of one xdist worker, such as `order.gw0.txt` for `order.txt`.

    For `NO_WORKER` the result is `path` itself.
    """
    return path if worker == NO_WORKER else path.with_name(f"{path.stem}.gw{worker}{path.suffix}")


def worker_files(path: Path) -> list[Path]:
    """Return the files of all workers that exist beside an order file."""
    start, end = f"{path.stem}.gw", path.suffix
    found = path.parent.glob(f"{glob.escape(start)}*{glob.escape(end)}")
    return [file for file in found if file.name.removeprefix(start).removesuffix(end).isdigit()]


def is_order_file(file: Path, path: Path) -> bool:
    """Return whether writing an order to `path` would overwrite or remove `file`."""
    written = [each for each in (path, *worker_files(path)) if each.exists()]
    return file.exists() and any(map(file.samefile, written))


def _restricted_to_worker(worker: int, run: Run) -> Run:
    """Return the run with only one worker's tests in its `order`, or raise OrderError."""
    workers = run.workers or ()
    if worker not in workers:
        listed_workers = ", ".join(f"gw{number}" for number in sorted(set(workers))) or "none"
        raise OrderError(f"run {run.id} had no worker gw{worker}; its workers: {listed_workers}")
    rows = [row for row, number in zip(run.executed, workers, strict=True) if number == worker]
    return run._replace(order=rows, workers=[worker] * len(rows))


def _read_order_file(path: Path) -> list[str]:
    """Return the tests in a file that has one a line, skipping blank lines and `#` comments."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_ORDER_FILE_BYTES + 1)
        if len(data) > _MAX_ORDER_FILE_BYTES:
            raise OrderError(f"{path} is over the limit of {_MAX_ORDER_FILE_BYTES >> 20} MiB")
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
