"""Values along single flow directions, across tiles; start at `flow`."""
