"""`python -m orbnav`."""

from orbnav.cli import main

main()
