"""Moving maps into and out of layers."""
