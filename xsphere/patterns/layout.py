"""The variables of a K result, whether of points or of cells."""

from typing import Any

import numpy as np

from xsphere.located.results import described
from xsphere.patterns.second_order import Excess, K, L, cap_radius
from xsphere.patterns.study import Study


def k_variables(study: Study, pairs: Any, k: Any, null: Any) -> dict[str, Any]:
    return {
        "k": study.scaled(K, k),
        "k_csr": study.scaled(K, null, "K under CSR"),
        "k_minus_csr": study.scaled(Excess, k - null),
        "l": study.scaled(L, cap_radius(k)),
        "pairs": (pairs.astype(np.int64), described("pairs within the distance", "1")),
    }
