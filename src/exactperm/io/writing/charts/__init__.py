"""Pictures of data: a file for each kind."""
