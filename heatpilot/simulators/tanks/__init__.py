"""The physics of a simulated fleet of water heaters. The controller's own model shares none of it."""
