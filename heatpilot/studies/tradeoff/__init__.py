"""What a fleet of water heaters saves, against the cold draws that it gives."""
