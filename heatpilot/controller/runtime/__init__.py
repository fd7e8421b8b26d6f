"""The daemon that drives the controller, and its clocks."""
