"""The public functions. Each design of study has a folder, and a line in `catalogue`."""
