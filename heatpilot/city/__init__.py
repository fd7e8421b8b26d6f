"""A city as nodes on radial networks of electricity and heat."""
