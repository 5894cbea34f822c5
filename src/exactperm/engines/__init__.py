"""The algorithms, which know no test by name, and the planner that picks among them."""
