"""Making a terrain drain while moving little earth."""
