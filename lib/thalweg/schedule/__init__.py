"""Running tile tasks inside a budget."""
