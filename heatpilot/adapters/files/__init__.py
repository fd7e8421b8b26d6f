"""Reads site files and data files."""
