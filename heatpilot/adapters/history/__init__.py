"""Copies the journal to InfluxDB."""
