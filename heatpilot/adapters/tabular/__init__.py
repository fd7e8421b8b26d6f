"""Data files and exports."""
