"""Heat in water."""

# 4.2 kJ/kg/K and 1000 kg/m³.
MWH_PER_M3_K = 4.2 / 3600
