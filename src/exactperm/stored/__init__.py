"""Pickles and JSON, which must open whole in every later release. See docs/stored-formats.md."""
