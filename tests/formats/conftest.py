import math

import pytest

from pytest_dynamic_tcp.formats.errors import InputError
from pytest_dynamic_tcp.formats.reading import read_histories


class Reader:
    """Writes files into a folder and reads them back."""

    def __init__(self, folder):
        self.folder = folder
        self.root = folder / "checkout"
        self.notices = []

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def checkout(self, *paths):
        for path in paths:
            self.write(f"checkout/{path}", "")

    def histories(self, *files, **options):
        """Each file is a path, or the content of a new file."""
        paths = [
            self.write(f"file{n}", file) if isinstance(file, str | bytes) else file
            for n, file in enumerate(files)
        ]
        return read_histories(
            paths, **{"root": self.root, "notify": self.notices.append, **options}
        )

    def runs(self, *files, **options):
        (history,) = self.histories(*files, **options)
        return history.runs

    def rows(self, *files, **options):
        return [
            (
                run.label,
                test,
                verdict.name.lower(),
                None if math.isnan(seconds) else round(seconds, 9),
            )
            for run in self.runs(*files, **options)
            for test, verdict, seconds in run.results()
        ]

    def verdicts(self, *files, **options):
        return {test: verdict for _, test, verdict, _ in self.rows(*files, **options)}

    def ids(self, *files, **options):
        return [run.id for run in self.runs(*files, **options)]

    def refusal(self, *files, **options):
        with pytest.raises(InputError) as caught:
            self.histories(*files, **options)
        return str(caught.value)

    @property
    def said(self):
        return "\n".join(self.notices)


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
