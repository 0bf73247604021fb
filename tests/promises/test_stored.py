"""What any release stored still opens, and still means the same."""

import json
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.promises.uses import uses_of

EXPECTED = [
    pytest.param(path.parent, name, numbers, id=f"{path.parent.name}-{name}")
    for path in sorted(Path(__file__).parent.glob("stored/*/expected.json"))
    for name, numbers in json.loads(path.read_text()).items()
]
opened = cache(uses_of)


@pytest.mark.parametrize(("folder", "name", "numbers"), EXPECTED)
def test_it_gives_what_it_gave(folder, name, numbers):
    np.testing.assert_allclose(opened(folder)[name](), numbers, rtol=1e-6, atol=1e-9)
    plt.close("all")
