"""Physical models that an asset's limits rest on."""
