"""`python -m corpuscle` is the `corpuscle` command."""

from corpuscle.cli import main

main()
