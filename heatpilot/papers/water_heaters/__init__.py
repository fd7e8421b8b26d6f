"""Water heaters against a solar forecast error, after Huuki et al."""
