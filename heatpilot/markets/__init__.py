"""Bidding and settlement."""
