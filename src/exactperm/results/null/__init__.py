"""The ways to answer questions about a null distribution: from a list, or from the engines."""
