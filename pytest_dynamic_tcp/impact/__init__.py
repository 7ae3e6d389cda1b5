"""The test impact analysis: from a change to the tests that it affects.

The stored footprints and the project's present files come in. An `Impact` goes out, which has for
each test a reason, a weight for the order, and whether it must run. The order, `--tcp-affected`,
the header and `why` all read that one result. Read `analysis` first, which takes these steps:

    1. Detect every difference.
         files, environment       which files and installed distributions differ
         fingerprinting, syntax   from a module's source to its fingerprint
         side_effects             which statements may do more at import than bind a name
         differences, comparison  how files differ from their fingerprints, statement by statement
    2. Explain each difference as a `Change`, with all that it can have broken.
         changes                  which rule applies to each kind of difference
         propagation              the rules, which follow references, imports and caches
         project_model, caches    what the rules know of tests, imports, classes and caches
         code_map                 the stored fingerprints, and the look-up of references in them
    3. Find the tests.
         search, results          which tests must run, and their weights for the order

`words` ranks tests by their text. With no history, `base` and `first_run` use it on git's diff.
`footprints` brings new traces into the store, and `merging` those of another store. Detection is
complete, and whatever no rule explains falls back to more tests. docs/reference/affected.md has the
rules for users. Only the last step imports numpy. `source_digests` serves the guard's order
dependencies.
"""
