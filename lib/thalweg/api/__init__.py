"""The public functions on arrays. None of them changes its input."""
