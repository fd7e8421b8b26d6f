"""What runs, settlements and trials find."""
