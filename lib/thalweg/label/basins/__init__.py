"""The watersheds of outlets, and their longest paths."""
