"""The mixed-integer formulation, and its solution."""
