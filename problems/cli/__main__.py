"""Run the command line as ``python -m paramsolve.problems.cli``."""

from . import main

main()
