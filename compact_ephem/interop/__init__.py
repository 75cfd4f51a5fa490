"""Ways out: exports, excerpts, Skyfield and plots."""
