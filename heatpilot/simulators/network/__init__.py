"""The physics of a simulated pipe network. The controller's own model shares none of it."""
