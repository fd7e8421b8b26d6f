"""Runs the fleets' agents in a process of their own, on the wall clock."""
