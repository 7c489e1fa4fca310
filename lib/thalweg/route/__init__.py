"""Flow directions."""
