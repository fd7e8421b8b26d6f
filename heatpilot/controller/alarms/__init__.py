"""What is not well, and how the operator is told."""
