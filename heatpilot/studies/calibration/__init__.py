"""Fits an asset's parameters to a log of its measurements."""
