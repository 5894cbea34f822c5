"""Reading tables and writing reports; nothing here knows any statistics."""
