"""Opens files and evaluates them."""
