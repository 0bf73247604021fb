"""A grid whose rows are parallels and whose columns are evenly spaced."""

from typing import NamedTuple

from xsphere.arrays import Bools, Floats


class RowGrid(NamedTuple):
    """Latitudes and the step between columns are in degrees. `used` is (rows, columns), west to east."""

    lat: Floats
    step: float
    used: Bools

    @property
    def goes_round(self) -> bool:
        return abs(self.step * self.used.shape[1] - 360) < 1e-9
