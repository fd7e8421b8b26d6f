"""The plan loop, and what its snapshots rest on."""
