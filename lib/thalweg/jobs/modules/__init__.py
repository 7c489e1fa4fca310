"""A file for each module, with the job of the same name. Nothing else lists them."""
