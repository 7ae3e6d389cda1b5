"""The HTML report: one page with no scripts and no network use.

Each section has a module that computes it and a template that shows it. It may import `analysis`
and all below that.
"""

from .page import render_report

__all__ = ["render_report"]
