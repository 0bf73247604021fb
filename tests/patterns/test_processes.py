import pickle

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from xsphere.errors import InputError
from xsphere.labeled.regions import Cap
from xsphere.patterns.processes import Binomial, HardCore, MaternCluster, Poisson, ThomasCluster
from xsphere.spherical.patches import CapPatch
from xsphere.spherical.sphere import Sphere

UNIT = Sphere(1, "rad")


def sloping(lon, lat):
    return 300 * (1 + np.sin(np.radians(lat)))


PROCESSES = [
    Poisson(300, sphere=UNIT),
    Poisson(sloping, sphere=UNIT),
    ThomasCluster(parent_intensity=100, cluster_size=3, scale=0.2, sphere=UNIT),
    MaternCluster(parent_intensity=100, cluster_size=3, radius=0.3, sphere=UNIT),
    HardCore(intensity=300, distance=0.03, sphere=UNIT),
]


@pytest.mark.slow
@pytest.mark.parametrize("process", PROCESSES)
def test_mean_count_is_not_lowered_or_raised_by_the_edge(process):
    window, rng = CapPatch(180, 0, 0.2), np.random.default_rng(0)
    counts = [len(process._draw(window, rng)) for _ in range(300)]
    assert np.mean(counts) == pytest.approx(300 * window.area, abs=4 * np.std(counts) / np.sqrt(300))


@pytest.mark.parametrize("process", [*PROCESSES, Binomial(9), Poisson(0)])
def test_a_seed_gives_the_same_pattern_after_pickling(process):
    options = {"window": Cap(0, 90, 2000), "seed": 3}
    assert process.sample(**options).equals(pickle.loads(pickle.dumps(process)).sample(**options))


@pytest.mark.parametrize(
    ("kind", "size", "siblings_within"),
    [
        (ThomasCluster, {"scale": 0.01}, 1 - np.exp(-1 / 4)),
        (MaternCluster, {"radius": 0.01}, 1 - 3 * np.sqrt(3) / (4 * np.pi)),
    ],
)
def test_k_of_clusters(kind, size, siblings_within):
    process, rng = kind(parent_intensity=10, cluster_size=5, sphere=UNIT, **size), np.random.default_rng(0)
    pairs = np.mean([2 * np.sum(pdist(process._draw(None, rng)) <= 0.01) for _ in range(150)])
    assert pairs / (4 * np.pi * 50**2) == pytest.approx(np.pi * 0.01**2 + siblings_within / 10, rel=0.04)


def test_hard_core_keeps_its_distance():
    points = HardCore(intensity=100, distance=0.05, sphere=UNIT)._draw(None, np.random.default_rng(0))
    assert 0.05 <= 2 * np.arcsin(pdist(points).min() / 2) < 0.051


def test_impossible_requests_are_refused():
    with pytest.raises(InputError, match="must be below"):
        HardCore(intensity=1, distance=100)
    with pytest.raises(InputError, match="per km"):
        Poisson(1000).sample()
    with pytest.raises(InputError, match="not negative"):
        Poisson(lambda lon, lat: lat).sample()
