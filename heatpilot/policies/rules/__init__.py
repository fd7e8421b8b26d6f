"""`rules`: the fallback and the baseline.

Its constants were chosen on Billund's March to July 2025, and it is scored on September to December.
"""
