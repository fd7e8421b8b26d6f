"""Prices and weather from their publishers' services."""
