"""The stored form of footprints, and of the fingerprints of the source that they refer to.

A footprint says what one test has executed. A fingerprint says enough of one file to find its
changes later. The package `impact` makes both, and reads them back in the next run. Read
`fingerprints.py` first, for the data model. `tables.py` reads and writes the rows in the store.
"""
