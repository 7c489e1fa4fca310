"""Reading maps that lie on any grid, at the centres of the terrain's cells."""
