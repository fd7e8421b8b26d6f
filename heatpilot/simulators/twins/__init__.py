"""Simulated assets, with physics and local control of their own. A module here is found by itself."""
