"""What lies in each zone of a map, and in all zones upstream of it."""
