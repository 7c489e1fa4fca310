"""The source of the QGIS plugin. Its zip has only `thalweg_qgis`."""
