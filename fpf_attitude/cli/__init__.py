"""The `fpf-attitude` command line, one file for each command."""
