"""Plain immutable data: no I/O and no fitting."""
