"""Tilts for k groups whose tail has many modes, or many dimensions."""
