"""The search by which `fit_drifting` finds its fundamentals, their degrees and its terms by itself."""
