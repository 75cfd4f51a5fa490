"""Speed, size and memory, each as a script that prints its table and can write it into the docs."""
