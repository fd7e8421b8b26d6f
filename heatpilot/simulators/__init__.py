"""The simulated plant, and the ways to run it against the controller."""
