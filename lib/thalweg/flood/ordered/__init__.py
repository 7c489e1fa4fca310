"""The floods whose result depends on the order of cells: RWFlood and Priority-Flood."""
