"""A lower bound for a known harvest: the best that a gateway could do if it saw the battery and all future energy."""

from collections.abc import Iterable

import numpy as np

from shared.model.arrays import Floats
from shared.model.parameters import Model


def clairvoyant_costs(model: Model, backward: Iterable[tuple[int, float]]) -> Floats:
    """The least expected total AoI for each initial level, by backward induction over (battery, AoI).

    `backward` gives each slot's harvest and chance of a request, from the last slot to the first.
    """
    level = np.arange(model.battery + 1)
    aged = np.minimum(np.arange(1, model.max_aoi + 1), model.max_aoi - 1).astype(float)  # Δ' − 1
    delivered = (1 - model.command_loss) * (1 - model.update_loss)
    lost = (1 - model.command_loss) * model.update_loss
    saving = delivered * aged
    value, total = np.zeros((len(level), model.max_aoi)), 0.0
    for units, p in backward:
        wait = np.empty_like(value)
        wait[:, :-1], wait[:, -1] = value[:, 1:], value[:, -1]
        kept = wait[np.minimum(level + units, model.battery)] if units else wait
        after_spending = np.minimum(level[:-1] + units, model.battery)
        idle = kept[1:] - value[after_spending, :1]
        if model.lossy:
            idle = delivered * idle + lost * (kept[1:] - wait[after_spending])
        kept[1:] -= (1 - p) * np.maximum(idle, 0) + p * np.maximum(idle + saving, 0)
        kept += p * aged
        value, total = kept, total + p
    costs: Floats = value[:, -1] + total
    return costs
