"""The markets as a site sees them."""
