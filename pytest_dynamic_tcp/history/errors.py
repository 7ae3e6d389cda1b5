"""What can go wrong with a history. Each message names the file and the cause."""


class HistoryError(Exception):
    """The history cannot be read or written just now."""


class DamagedStoreError(HistoryError):
    """The file is not, or is no longer, a store."""


class NewerStoreError(HistoryError):
    """A later release wrote the store."""
