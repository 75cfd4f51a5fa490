"""`validate` and `diff`: two ephemerides sampled at the same epochs."""
