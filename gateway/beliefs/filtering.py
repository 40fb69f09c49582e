"""Bayes' rule on a battery's whole distribution. Sensors are on the first axis and levels on the last."""

import numpy as np

from gateway.solvers.cells import arrivals
from shared.model.arrays import Floats, Ints


def after_silence(mass: Floats, command_loss: Floats, update_loss: Floats) -> Floats:
    """Unnormalised: the command was lost, or met an empty battery, or spent a unit whose update was lost."""
    shape = (-1,) + (1,) * (mass.ndim - 1)
    lost, spent = command_loss.reshape(shape), ((1 - command_loss) * update_loss).reshape(shape)
    after: Floats = mass * lost
    after[..., 0] = mass[..., 0]
    after[..., :-1] += mass[..., 1:] * spent
    return after


def raise_by_one(mass: Floats, moving: Floats, full: Floats) -> None:
    """Add `moving` to `mass` one level up, or where it is if `full` is 1 there."""
    staying = moving * full
    mass += staying
    moving -= staying
    mass[..., 1:] += moving[..., :-1]


def after_waiting(law: Floats, rate: Floats, capacity: Ints, slots: int) -> Floats:
    """Laws [sensor, level] after so many slots of Bernoulli harvest."""
    width = law.shape[1]
    gained = arrivals(rate, width - 1, np.full(len(law), slots))
    after = np.zeros_like(law)
    for units in range(width):
        after[:, units:] += law[:, : width - units] * gained[:, units, None]
    after *= np.arange(width) < capacity[:, None]
    after[np.arange(len(law)), capacity] = np.maximum(1 - after.sum(axis=1), 0)
    return after
