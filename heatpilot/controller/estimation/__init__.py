"""What is true of the plant, worked out from readings that are noisy, biased, coarse or late."""
