"""One command a file: a dataclass whose fields are its arguments and whose `run` does the work."""
