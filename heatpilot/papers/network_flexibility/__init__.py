"""The heat grid as a store, steered by the marginal cost of heat, after Dominković et al. (2020)."""
