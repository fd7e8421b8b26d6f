"""One module for each command. The only place that wires the parts together."""
