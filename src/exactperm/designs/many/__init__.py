"""Many tests in one call: one for each column of a table."""

from exactperm.designs.many.run import run_many

__all__ = ["run_many"]
