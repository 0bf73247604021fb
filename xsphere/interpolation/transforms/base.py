"""What a transform must provide."""

from abc import ABC, abstractmethod
from typing import ClassVar

from xsphere.arrays import Floats, MaybeLazy
from xsphere.interpolation.transforms.sides import Side


class Transform(ABC):
    """The base of transforms, which are frozen and can be pickled.

    Both directions get a block of values, then blocks of what `_inputs` and `_fit` returned.
    """

    # An affine step keeps a Gaussian error Gaussian, and commutes with averaging over a cell.
    _is_affine: ClassVar[bool] = False

    @property
    def _domain(self) -> str:
        """The values that it accepts, for a message. `_forward` is not finite at any other."""
        return "values that it can keep finite"

    def _inputs(self, side: Side) -> list[MaybeLazy]:
        """What it needs at the stations and at the target alike, broadcastable against the values there."""
        return []

    def _fit(self, values: MaybeLazy, side: Side, *inputs: MaybeLazy) -> dict[str, MaybeLazy]:
        """Parameters taken from the stations, over the data's other dimensions."""
        return {}

    @abstractmethod
    def _forward(self, values: Floats, *inputs: Floats) -> Floats: ...

    @abstractmethod
    def _inverse(self, values: Floats, *inputs: Floats) -> Floats: ...
