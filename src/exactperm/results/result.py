"""The outcome of a test."""
