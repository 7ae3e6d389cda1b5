"""The project's own code: which of it has changed, and what a test executes.

    what has changed     `changed_files` by whole files; `outlining` and `differences` by statement
    whom that concerns   `changes` for the order, and `effects` for `--tcp-affected`
    what a test runs     `tracer` with its `events`; `import_watch` during collection
    what is kept         `footprints`, `code_map` for the outlines, and `fingerprints`

It may import `history`. It imports neither pytest nor numpy.
"""
