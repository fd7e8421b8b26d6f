"""Backtests a grid of variants of a site over recorded years, and ranks them."""
