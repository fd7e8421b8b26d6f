"""What a site is, and the plain values that the other packages exchange."""
