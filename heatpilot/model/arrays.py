"""Names for array types."""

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
