"""All that imports pytest or xdist.

At the top stand only the entry (`declarations`, `entry`), the options (`options`, `settings`), the
`session`, the output (`terminal`, `messages`, `summary`, `notices`) and pytest's `private` names.
It may import `model` and all below it, and none of the command's libraries.
"""
