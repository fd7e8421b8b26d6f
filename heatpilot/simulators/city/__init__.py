"""After Mikkola, "Modelling of smart multi-energy carrier networks for sustainable cities"."""
