"""Readers and writers of the files that histories come in. `reading.py` is the way in.

What all formats share stands here: archives, encodings, cells, times and limits. It may import
`history`, and libraries that never load in a test run.
"""
