"""Frequency analysis, and the fitters of series."""
