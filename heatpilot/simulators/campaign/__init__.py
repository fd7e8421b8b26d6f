"""Seeded faults against the closed loop, with the twins as the judge."""
