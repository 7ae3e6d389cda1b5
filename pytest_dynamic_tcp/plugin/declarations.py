"""Declares the options."""
