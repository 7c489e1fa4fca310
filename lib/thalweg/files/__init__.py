"""Files in and out through GDAL, and the `thalweg` command."""
