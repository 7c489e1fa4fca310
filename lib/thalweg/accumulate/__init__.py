"""Flow accumulation and what follows from it."""
