"""The ranking of a sweep, for the terminal and as files."""
