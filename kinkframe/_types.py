"""Type aliases shared by all layers."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Scale: TypeAlias = Literal["level", "log"]
Kind: TypeAlias = Literal["income", "cost"]
Closed: TypeAlias = Literal["left", "right"]
