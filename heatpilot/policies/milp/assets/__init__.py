"""What each asset kind adds to the formulation. A module placed here is found by itself."""
