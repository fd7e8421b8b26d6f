"""A city of nodes with a radial network for each carrier: its file, its trees, and what a run finds."""
