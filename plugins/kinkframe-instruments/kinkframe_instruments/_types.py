"""Array types."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating]
Codes: TypeAlias = NDArray[np.integer]
Flags: TypeAlias = NDArray[np.bool_]
