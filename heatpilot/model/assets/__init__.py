"""Asset kinds, one module each. A module placed here is found by itself."""
