"""The `pass-gym` command: argument handling and printing only."""
