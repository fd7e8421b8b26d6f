"""Chooses capacities: the formulation of control, over a year, with sizes as variables."""
