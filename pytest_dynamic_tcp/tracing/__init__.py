"""What each test and each import executes and opens, of the project's files.

The events of a running Python come in, and lists of `Visit`s go out. Read `tracer` first.

    tracer        divides the process's time into spans, and gives the visits of each
    events        which code runs, as each version of Python can tell it
    file_access   what the process does to files, as audit events tell it
    shared_state  whether a test has altered what it shares with its module or class
    project       which files are the project's, and under what path

It imports neither pytest nor numpy.
"""
