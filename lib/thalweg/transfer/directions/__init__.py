"""The direction maps of any tool."""
