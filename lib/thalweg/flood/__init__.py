"""Finding outlets and filling depressions."""
