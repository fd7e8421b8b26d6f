"""Bids, reserve offers and activations."""
