"""Offline work on histories: file formats, replay, metrics, plots and the report."""
