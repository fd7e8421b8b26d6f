"""Tanks behind meters' relays: their daily schedules, and what their interval energy teaches."""
