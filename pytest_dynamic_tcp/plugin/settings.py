"""The settings of one run."""

from .options import Settings, read_settings

__all__ = ["Settings", "read_settings"]
