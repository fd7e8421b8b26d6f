"""Says from the journal why each asset ran as it did."""
