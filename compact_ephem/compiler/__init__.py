"""Fitters, and what turns a fit into a certified file."""
