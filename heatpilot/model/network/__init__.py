"""A pipe network: how a site file describes it, and what the controller learns of it."""
