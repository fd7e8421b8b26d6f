"""Plans a fleet of water heaters by dynamic programming."""
