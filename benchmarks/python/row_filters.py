"""Conditions on the integer columns that a data set keeps beside its vectors."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vector_files import read_matrix


def allowed_rows(dataset: Path, condition: dict[str, Any]) -> NDArray[np.bool_]:
    values = read_matrix(dataset / f"base-{condition['field']}s.ibin")[:, 0]
    if "below" in condition:
        return np.asarray(values < condition["below"])
    return np.asarray(values == condition["equals"])
