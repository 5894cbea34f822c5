"""Users' numbers, checked and held without loss."""
