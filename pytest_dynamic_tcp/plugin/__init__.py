"""All that imports pytest or xdist.

At the top stand only the entry (`declarations`, `entry`), the options (`options`, `settings`), the
`session`, the output (`terminal`, `messages`, `summary`, `notices`) and pytest's `private` names.
It may import `model` and all below it, and none of the command's libraries.
"""

import sys
from typing import Any


def _keep_from_rewriting(hook: Any) -> None:
    """Take our modules past pytest's import hook.

    The hook rewrites the asserts in a plugin's modules, in every run if it cannot cache them. Even
    to decide against that takes it a third as long as a small module takes to load. This stands
    here, and not in `private`, since it must come before any other module of ours is imported.
    """
    find_spec = hook.find_spec

    def find_spec_of_others(name: str, *arguments: Any, **named: Any) -> Any:
        if name.startswith("pytest_dynamic_tcp."):
            return None
        return find_spec(name, *arguments, **named)

    hook.find_spec = find_spec_of_others


for _finder in sys.meta_path:
    if type(_finder).__name__ == "AssertionRewritingHook":
        _keep_from_rewriting(_finder)
