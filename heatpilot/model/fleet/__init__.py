"""A fleet of water heaters, tank by tank."""
