"""Fuzzers of the package's own parsers: see README.md."""
