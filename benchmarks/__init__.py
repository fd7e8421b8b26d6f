"""Measurements of speed, memory and long runs. `make bench` runs them all."""
