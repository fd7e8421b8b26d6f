"""The smallest store of a wind-heated community with a deep well, after Bashir and others (2021)."""
