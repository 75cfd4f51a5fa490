"""One module per kind of input, behind the `Source` protocol."""
