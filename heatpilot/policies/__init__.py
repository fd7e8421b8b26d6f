"""Snapshot in, Plan out."""
