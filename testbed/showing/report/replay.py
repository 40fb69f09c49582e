"""Rebuild the belief's whole distribution from gateway.csv, which holds only its cell and p_empty."""

from dataclasses import replace

import numpy as np

from gateway.beliefs.lossy import LossyBelief
from shared.model.arrays import Floats
from shared.model.fleet import Fleet, Kind
from shared.model.parameters import Model
from testbed.showing.report.digest import Digest


def replay_belief(digest: Digest, model: Model) -> Floats:
    """``[slot, level]`` over the window. A learning belief is approximated by the filter at the rates it logged."""
    rows, (first, last) = digest.window, digest.span
    if digest.summary.get("policy") == "lossless":
        model = replace(model, command_loss=0, update_loss=0)
    belief = LossyBelief(Fleet([digest.sensor], [Kind(model)], np.zeros(1, dtype=int)), [1])
    rates = np.full(len(rows), model.harvest_rate)
    if digest.learned is not None:
        rates = np.minimum(np.interp(rows.index, digest.learned.index, digest.learned.harvest_rate), 1)
    laws = np.full((last - first + 1, model.battery + 1), np.nan)
    one, nobody, previous = np.zeros(1, dtype=int), np.zeros(0, dtype=int), None
    cells = rows[["belief_row", "belief_step", "command", "battery_reported"]].fillna({"battery_reported": 0})
    for rate, (slot, row, step, command, level) in zip(rates, cells.itertuples(), strict=True):
        belief.rate[0] = rate
        if previous is not None and slot > previous + 1:
            belief.skip(int(slot - previous - 1))
        if row >= 0 and (row != belief.row[0] or step > belief.steps[0]):  # after a late update or a restart
            belief.relocate(0, min(int(row), model.battery), int(step))
        if slot >= first:
            laws[int(slot) - first] = belief.law[0]
        levels = np.array([min(int(level), model.battery)]) if command else nobody
        belief.advance(one > 0, one if command else nobody, levels)
        previous = slot
    return laws
