"""The HTML report: one page with no scripts and no network use.

In comes a `History`, with what the guard has learned. Out comes the page as a string. Read
`page.py` first: it gathers the data for the files in `templates/`, of which each section has one.
`results.py` turns the runs into tables, from which `charts.py` computes the pictures and
`findings.py` the lists of tests.

The package may import `analysis`, `common` and the packages below `cli`. The templates read the
dataclasses' fields by name, so search them too before renaming one.
"""
