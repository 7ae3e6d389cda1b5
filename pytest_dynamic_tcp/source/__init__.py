"""The project's own code: which of it has changed, and what a test executes.

`changed_files` compares whole files. `outlining` and `comparison` find changes by statement.
`tracer` watches tests, and `traces` makes footprints of what it saw.

It may import `history`. It imports neither pytest nor numpy.
"""
