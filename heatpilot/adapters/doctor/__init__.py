"""The checks of `heatpilot doctor`."""
