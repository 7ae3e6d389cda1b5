"""All that imports pytest or xdist.

`entry` puts the parts together, and `session` is what every kind of run has in common.
It may import `model` and all below it, and none of the command's libraries.
"""
