"""HTTP: the operators' API, metrics and health."""
