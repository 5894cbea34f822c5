"""What a test gives back."""
