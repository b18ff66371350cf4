"""The command line: a module per command, each importing the library only when it runs."""
