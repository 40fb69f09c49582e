"""What the slot logic needs of a policy."""

from abc import ABC, abstractmethod

from shared.model.arrays import Bools, Floats, Ints


class Policy(ABC):
    @abstractmethod
    def score(self, slot: int, requested: Bools, aoi: Ints) -> Floats | Bools:
        """Above zero for each sensor that should be commanded.

        Under a budget the largest scores go first. A policy that only says yes or no is cut oldest first.
        """

    def think(self) -> bool:
        """Do a short step of planning between slots. Returns whether there is more to do."""
        return False
