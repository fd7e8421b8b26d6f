"""What travels on the bus: as JSON payloads, and decoded."""
