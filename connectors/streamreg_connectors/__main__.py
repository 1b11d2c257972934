"""`python -m streamreg_connectors` is the `streamreg` command."""

from streamreg_connectors.cli import main

main()
