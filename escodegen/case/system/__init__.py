"""The keys and the fields of a user's system."""
