"""Run first the tests most likely to fail.

Every module here is internal: docs/reference.md lists what is public.

PYTEST_DONT_REWRITE
"""
