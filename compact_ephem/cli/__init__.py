"""The `compact-ephem` command: one module per subcommand."""
