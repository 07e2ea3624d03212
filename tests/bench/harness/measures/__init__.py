"""Each module takes one kind of sample from a running server."""
