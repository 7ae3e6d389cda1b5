"""`python -m pytest_dynamic_tcp` is the `dynamic-tcp` command."""

from .cli import main

main(prog_name="dynamic-tcp")
