"""A pytest plugin that runs first the tests most likely to fail.

Every module here is internal: docs/reference/options.md lists what is public, and
docs/explanation/architecture.md says what each package does. A test run starts in
`plugin/entry.py`, and the command in `cli/`.

The following marker keeps pytest from rewriting the asserts of this module: PYTEST_DONT_REWRITE
"""
