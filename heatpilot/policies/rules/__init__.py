"""`rules`: the fallback and the baseline."""
