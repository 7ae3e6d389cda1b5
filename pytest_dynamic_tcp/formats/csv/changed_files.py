"""`NAME.changes.csv`: the files that changed before each run."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from ...history.run import History
from ...wording import counted
from ..cells import cell_text
from ..errors import InputError, NotAHistoryError, Notify, examples
from ..sources import Source
from ..text import decode
from .header import Layout
from .layouts import name_of
from .rows import groups
from .table import read_table

_CHANGES = Layout("changes", {"run": ("run",), "path": ("path", "file")})


def with_changes(histories: Sequence[History], source: Source, notify: Notify) -> list[History]:
    try:
        table = read_table(decode(source, notify), [_CHANGES])
    except NotAHistoryError as error:
        raise InputError(
            str(error)
        ) from error  # Its name says what it should be, so it is never passed over.
    paths = table.convert(
        "path", lambda cell: cell_text(cell).replace("\\", "/").removeprefix("./")
    ).array(object)
    changed = {
        label: tuple(dict.fromkeys(filter(None, paths[rows])))
        for label, rows in groups(table.convert("run", partial(name_of, "run")))
    }
    labels = {run.label for history in histories for run in history.runs}
    if strangers := [label for label in changed if label not in labels]:
        notify(
            f"{source.shown}: left out {counted(len(strangers), 'run')} not in the history: "
            f"{examples(strangers)}"
        )
    return [
        history._replace(
            runs=[run._replace(changed=changed.get(run.label, ())) for run in history.runs]
        )
        for history in histories
    ]
