"""The HTML report: one page with no scripts and no network use."""

from .page import render_report

__all__ = ["render_report"]
