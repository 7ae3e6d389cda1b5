"""The history folder: the store's file, the journals beside it, and the locks on both."""

import os
import shutil
import sqlite3
import stat
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath

from . import STORE_FILE, schema
from .database import Note, Store
from .journal import DIED_IN, Journal, JournalHeader, read_journal
from .locks import JournalLock, write_lock, write_lock_in_helper


class HistoryError(Exception):
    """The history cannot be read or written. The message names the file and the cause."""


class DamagedStoreError(HistoryError):
    """The store's file is corrupt, or is not a store at all."""


class NewerStoreError(HistoryError):
    """A later release wrote the store, in a format that this release cannot read."""


# How long to wait for another writer, which normally needs a few hundredths of a second. After
# that, a run leaves its journal for the next run to store.
LOCK_TIMEOUT_SECONDS = 2.0
FIRST_ATTEMPT = "history.first-attempt"
"""The folder for the Allure results of the last run that the guard had to rerun."""
_SQLITE_JOURNAL_MAGIC = bytes.fromhex("d9d505f920a163d7")
# The only characters that SQLite does not take as they stand in the path of a URI.
_URI_ESCAPES = str.maketrans({"%": "%25", "?": "%3F", "#": "%23"})
# SQLite reports damage as a plain DatabaseError, except for these, which it calls operational.
_DAMAGE_MESSAGES = (
    "no such table",
    "no such column",
    "has no column",
    "malformed",
    "Could not decode",
)


class StoreFolder:
    """A history folder on disk, through which all access to the store and the journals goes.

    `reading` and `writing` each open the store for one transaction. A run in progress writes to a
    journal from `open_journal`, and `recover_journals` stores the journals that other runs have
    left behind. Errors of SQLite and of the file system are raised as `HistoryError`.

        with StoreFolder(path).writing() as store:
            store.add(run)

    With `readonly`, the store's file is opened read-only and is never repaired. The caller must
    then use none of the methods that write.
    """

    def __init__(
        self, path: Path, *, readonly: bool = False, lock_timeout: float = LOCK_TIMEOUT_SECONDS
    ) -> None:
        self.path = path
        self.file = path / STORE_FILE
        self._rollback_journal = path / f"{STORE_FILE}-journal"  # SQLite's own, and not a run's.
        self._readonly = readonly
        self.lock_timeout = lock_timeout
        self._opened_inode: int | None = None  # It tells `set_aside` which file was damaged.
        self._journal_lock: JournalLock | None = None
        self.tests_will_run = False
        """Whether this process has tests still to run, and so must not import filelock."""

    @contextmanager
    def reading(self) -> Iterator[Store]:
        """Yield a consistent view of the store, which is empty if the folder has no store.

        This does not take the write lock, and creates no file.
        """
        with self._as_history_errors():
            opened = self._connect() if self.file.exists() else _empty_store()
            with opened as db:
                db.execute("BEGIN")
                _migrate(db, persist=False)
                yield Store(db)

    @contextmanager
    def writing(self) -> Iterator[Store]:
        """Yield the store under the write lock, and commit unless the `with` block raises.

        A missing store is created first, and one of an older format is migrated. Raises
        HistoryError if the lock is not free within `lock_timeout` seconds.
        """
        with self._as_history_errors(), self._write_lock():
            if not self.file.exists():
                self._create_store()
            with self._connect() as db:
                db.execute("BEGIN IMMEDIATE")
                held_source_words = _migrate(db, persist=True)
                yield Store(db)
                db.execute("COMMIT")
                if held_source_words:  # The words are still in the pages that SQLite has freed.
                    with suppress(sqlite3.OperationalError):
                        db.execute("VACUUM")

    def set_aside(self) -> Path:
        """Rename the damaged store, so that a new one can start, and return its new path.

        If the file is no longer the one that this object last opened, nothing is renamed, and the
        returned path does not exist.
        """
        aside = self.path / f"{STORE_FILE}.damaged-{os.urandom(4).hex()}"
        with self._as_history_errors(), self._write_lock():
            # Another run may have been quicker, and the file here may be its healthy successor.
            if self.file.exists() and self.file.lstat().st_ino == self._opened_inode:
                with suppress(FileNotFoundError):
                    self._rollback_journal.replace(f"{aside}-journal")
                self.file.replace(aside)
        return aside

    def erase(self) -> None:
        """Delete the store, even a damaged one, and the `FIRST_ATTEMPT` folder. Journals stay."""
        with self._as_history_errors(), self._write_lock():
            self._rollback_journal.unlink(missing_ok=True)
            self.file.unlink(missing_ok=True)
            shutil.rmtree(self.path / FIRST_ATTEMPT, ignore_errors=True)

    def open_journal(self, header: JournalHeader) -> Journal:
        """Create and lock the journal of a new run.

        Other runs leave the journal alone until `release_journal` is called or this process dies.
        """
        path = self.path / f"run-{header.id}.journal"
        with self._as_history_errors():
            self._create_folder()
            self._journal_lock = JournalLock(path)
            self._journal_lock.try_acquire()
            return Journal.create(path, header)

    def release_journal(self, *, stored: bool) -> None:
        """Unlock the journal from `open_journal`, and delete it if its run is `stored`.

        Otherwise the journal stays, for a later `recover_journals` to store.
        """
        if self._journal_lock is not None:
            self._journal_lock.release(delete_journal=stored)
            self._journal_lock = None

    def journals(self) -> list[Path]:
        """Return the paths of all journals in the folder, also those of runs in progress.

        A folder that cannot be listed has none.
        """
        with suppress(OSError):
            return sorted(self.path.glob("run-*.journal"))
        return []

    def recover_journals(self) -> None:
        """Store the runs in the journals that no living process holds, and delete those journals.

        They are left by processes that died, or that could not write when they ended. A journal
        that cannot be read is renamed to `*.damaged`, and raises HistoryError.
        """
        with self._as_history_errors():
            for path in self.journals():
                lock = JournalLock(path)
                if lock.try_acquire():
                    stored = False
                    try:
                        stored = self._store_journal(path)
                    finally:
                        lock.release(delete_journal=stored)

    def _store_journal(self, path: Path) -> bool:
        """Store a journal's run and note any crash. Return whether the journal may be deleted."""
        try:
            if run := read_journal(path):
                with self.writing() as store:
                    if store.add(run) and DIED_IN in run.settings:
                        store.set_note(Note.CRASH, {"run": run.id})
                        died_in = {run.tests[test] for test in run.settings[DIED_IN]}
                        store.set_in_flight(store.in_flight() | died_in)
        except (FileNotFoundError, NotImplementedError):
            return False  # Its owner has just stored it, or it is for a later release to read.
        except (ValueError, TypeError) as error:
            aside = path.replace(path.with_suffix(".damaged"))
            raise HistoryError(f"{path}: {error}; it is now {aside.name}") from error
        return True

    def _create_folder(self) -> None:
        """Create the folder if it is missing, with a `.gitignore` that hides it from git."""
        self.path.mkdir(parents=True, exist_ok=True)
        # Any other file is an existing `.gitignore`, or one of the user's that "*" would hide.
        if all(file.name.startswith(("history.", "run-")) for file in self.path.iterdir()):
            (self.path / ".gitignore").write_text("*\n", encoding="utf-8")

    def _create_store(self) -> None:
        """Create an empty store. It is built under another name, so no reader sees it half made."""
        fresh = Path(f"{self.file}.new")
        for stray in fresh, Path(f"{fresh}-journal"), self._rollback_journal:
            stray.unlink(missing_ok=True)
        with closing(sqlite3.connect(fresh)) as db:
            db.executescript(schema.FORMAT_1)
        fresh.replace(self.file)

    @contextmanager
    def _write_lock(self) -> Iterator[None]:
        self._create_folder()
        path = self.path / "history.lock"
        lock = write_lock_in_helper if self.tests_will_run else write_lock
        with lock(path, self.lock_timeout) as acquired:
            if not acquired:
                cause = f"another process has held this lock for {self.lock_timeout:g} s"
                raise HistoryError(f"{path}: {cause}")
            yield

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        """Open the store's file, and check that it is a store in a format that we can read."""
        status = self.file.lstat()
        self._opened_inode = status.st_ino
        if not stat.S_ISREG(status.st_mode):
            raise sqlite3.DatabaseError("it is a link or a special file")
        self._remove_foreign_logs()
        # Even a reader asks for "rw", since it must roll back what a killed writer left half done.
        uri = f"{sqlite_uri(self.file.absolute())}?mode={'ro' if self._readonly else 'rw'}"
        db = sqlite3.connect(uri, uri=True, timeout=self.lock_timeout, isolation_level=None)
        with closing(db):
            db.execute("PRAGMA trusted_schema = OFF")
            db.execute("PRAGMA temp_store = MEMORY")
            (application,) = db.execute("PRAGMA application_id").fetchone()
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if application != schema.APPLICATION_ID or version < 1:
                raise sqlite3.DatabaseError("it is empty, or belongs to another program")
            if version > schema.SCHEMA_VERSION:
                raise NewerStoreError(
                    f"{self.file} has the newer format {version}, "
                    f"and this release reads up to format "
                    f"{schema.SCHEMA_VERSION}; upgrade pytest-dynamic-tcp"
                )
            yield db

    def _remove_foreign_logs(self) -> None:
        """Delete any SQLite log beside the store that this plugin cannot have left.

        SQLite obeys any log that lies beside a database, and a CI cache may hold anything. A killed
        writer of ours leaves a plain rollback journal, which must stay. It never leaves a
        write-ahead log, nor a journal that names a "super-journal": a file anywhere, which SQLite
        would delete. In a read-only folder such a log raises HistoryError instead.
        """
        journal, log = self._rollback_journal, Path(f"{self.file}-wal")
        foreign = [log] if os.path.lexists(log) else []
        with suppress(FileNotFoundError):  # A living writer may remove its own at any moment.
            if not stat.S_ISREG(journal.lstat().st_mode) or _names_a_super_journal(journal):
                foreign.append(journal)
        for path in foreign:
            if self._readonly:
                raise HistoryError(f"{path} is not a file of this plugin's; delete it")
            path.unlink(missing_ok=True)

    @contextmanager
    def _as_history_errors(self) -> Iterator[None]:
        """Turn errors of SQLite and the file system into a `HistoryError` that names the file."""
        try:
            yield
        except sqlite3.Error as error:
            sounds_like_damage = any(words in str(error) for words in _DAMAGE_MESSAGES)
            if type(error) is sqlite3.DatabaseError or sounds_like_damage:
                raise DamagedStoreError(f"{self.file} is damaged: {error}") from error
            raise HistoryError(f"{self.file}: {error}") from error
        except BrokenPipeError:
            raise  # It comes from the caller's own output, and not from the history.
        except OSError as error:
            file = error.filename or self.path
            raise HistoryError(f"{file}: {error.strerror or error}") from error


def _names_a_super_journal(journal: Path) -> bool:
    """Return whether an SQLite rollback journal holds the name of a super-journal.

    That name is the last record, and ends in the magic bytes that a journal starts with.
    """
    with journal.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - len(_SQLITE_JOURNAL_MAGIC), 0))
        return file.read() == _SQLITE_JOURNAL_MAGIC


def sqlite_uri(file: PurePath) -> str:
    """Return the `file:` URI by which SQLite opens an absolute path.

    `Path.as_uri` makes the server of a Windows UNC path the URI's host, which SQLite rejects.
    """
    path = file.as_posix().translate(_URI_ESCAPES)
    return f"file://{path}" if path.startswith("/") else f"file:///{path}"


@contextmanager
def _empty_store() -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as db:
        db.executescript(schema.FORMAT_1)
        yield db


def _migrate(db: sqlite3.Connection, *, persist: bool) -> bool:
    """Make a store of an older format usable, and return whether it was of format 2.

    Format 2 held words of the project's source, which the caller should purge from the file.

    With `persist`, the file is upgraded. Otherwise it stays as it is: the tables that format 1
    lacks are created empty and in memory, and older rows are converted as they are read.
    """
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if version == 1:
        for table in schema.ADDED_IN_FORMAT_2:
            db.execute(f"CREATE TABLE {'main' if persist else 'temp'}.{table}")
    if persist and version < schema.SCHEMA_VERSION:
        Store(db).footprints.upgrade()
        db.execute("DELETE FROM notes WHERE name = 'ledger'")
        db.execute(f"PRAGMA user_version = {schema.SCHEMA_VERSION}")
    return bool(version == 2)
