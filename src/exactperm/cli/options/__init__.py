"""Options that commands share, as dataclasses that the commands inherit from."""
