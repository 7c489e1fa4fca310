"""From each module's options to its job, and the styles of its maps."""
