"""Installing and demonstrating the suite."""
