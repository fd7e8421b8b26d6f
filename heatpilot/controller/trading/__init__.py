"""All of the controller that faces a market."""
