"""Site and scenario files."""
