from tests.plugin.guarding.conftest import project

__all__ = ["project"]
