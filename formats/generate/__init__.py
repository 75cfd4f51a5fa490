"""Writes the conformance files: python -m formats.generate."""
