"""The published cases, each beside what its paper reports."""
