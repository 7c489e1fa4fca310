"""The only code that talks to GRASS."""
