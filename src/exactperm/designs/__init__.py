"""The public tests: check the input, score it, ask the engines, wrap the answer."""
