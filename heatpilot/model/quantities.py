"""Names for array types, and the heat in water."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]

# A float for one instant or an array over a horizon. One formula serves both.
Quantity: TypeAlias = Any
# Prices, weather and loads by series name.
Conditions: TypeAlias = Mapping[str, Quantity]
# One asset's telemetry, by point.
Values: TypeAlias = Mapping[str, float]
NO_VALUES: Values = MappingProxyType({})


# 4.2 kJ/kg/K and 1000 kg/m³.
MWH_PER_M3_K = 4.2 / 3600
