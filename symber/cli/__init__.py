"""The command line. ``main`` has the entry point, and ``commands/`` a module for each command."""
