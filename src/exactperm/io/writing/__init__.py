"""Reports, tables and pictures in each output format."""
