"""Make a cleaner reference from the one that was received."""
