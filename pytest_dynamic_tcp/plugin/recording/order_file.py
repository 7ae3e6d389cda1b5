"""Order files: one test a line, as `--tcp-order-file` writes them and `--tcp-replay` reads them."""

from __future__ import annotations

import glob
from pathlib import Path

from ...history.logfile import LogFile
from ...history.run import NO_WORKER
from ...wording import printable
from ..notices import Notices


class OrderFile:
    """Under xdist each worker also gets a file of its own: `order.gw0.txt` beside `order.txt`."""

    def __init__(self, path: Path, notices: Notices) -> None:
        self._path, self._notices = path, notices
        self._files: dict[int, LogFile] = {}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            for stale in path.parent.glob(
                f"{glob.escape(path.stem)}.gw*{glob.escape(path.suffix)}"
            ):
                if stale.name.removeprefix(f"{path.stem}.gw").removesuffix(path.suffix).isdigit():
                    stale.unlink()
            self._files[NO_WORKER] = LogFile(path)
        except OSError as error:
            self._give_up(error)

    def add(self, key: str, worker: int) -> None:
        try:
            for number in {NO_WORKER, worker} if self._files else ():
                if number not in self._files:
                    self._files[number] = LogFile(worker_file(self._path, number))
                self._files[number].append(printable(key).encode() + b"\n")
        except OSError as error:
            self._give_up(error)

    def close(self) -> None:
        while self._files:
            self._files.popitem()[1].close()

    def _give_up(self, error: OSError) -> None:
        self._notices.warn(
            "order file", f"cannot write the order to {self._path}: {error.strerror}"
        )
        self.close()


def worker_file(path: Path, worker: int) -> Path:
    return path if worker == NO_WORKER else path.with_name(f"{path.stem}.gw{worker}{path.suffix}")
