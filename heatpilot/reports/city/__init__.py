"""The report of a city run."""
