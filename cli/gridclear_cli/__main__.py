"""`python -m gridclear_cli`."""

from gridclear_cli.main import main

main()
