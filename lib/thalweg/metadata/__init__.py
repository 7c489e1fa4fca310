"""What a raster says of itself. The command and the library both read it by these rules."""
