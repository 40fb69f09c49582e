"""A user's own policy: a function, or a class whose instances are called like one."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from gateway.beliefs.base import OFF_TABLE, Belief
from gateway.policies.base import Policy
from shared.errors import BadInput, RunFailed
from shared.model.arrays import Bools, Floats, Ints
from shared.model.fleet import Fleet
from shared.model.parameters import Model


@dataclass(frozen=True)
class PolicyState:
    """All that the gateway knows of one sensor when it decides. It is valid during the call only."""

    slot: int
    sensor: str
    requested: bool
    aoi: int
    p_empty: float
    row: int | None
    step: int | None
    model: Model
    _law: Callable[[], Floats] = field(repr=False, compare=False)

    @cached_property
    def belief(self) -> Floats:
        """The chance of each battery level 0..B."""
        return self._law()[: self.model.battery + 1]

    @property
    def expected_battery(self) -> float:
        return float(self.belief @ np.arange(len(self.belief)))


def load_policy(name: str) -> Any:
    """Import `module:name` from the working folder or the path, or `file.py:name`."""
    source, _, attribute = name.rpartition(":")
    try:
        if source.endswith(".py") and (spec := importlib.util.spec_from_file_location("user_policy", source)):
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)  # type: ignore[union-attr]
        else:
            if os.getcwd() not in sys.path:
                sys.path.append(os.getcwd())
            module = importlib.import_module(source)
        return getattr(module, attribute)
    except Exception as error:
        raise BadInput(f"cannot load the policy {name}: {type(error).__name__}: {error}") from error


class CustomPolicy(Policy):
    """A class gets one instance for each sensor."""

    def __init__(self, fleet: Fleet, belief: Belief, rule: Any, name: str) -> None:
        self._belief, self._name, self._ids = belief, name, fleet.ids
        self._everyone, self._models = np.arange(len(fleet)), [fleet.kind(k).model for k in range(len(fleet))]
        try:
            self._rules = [rule() if isinstance(rule, type) else rule for _ in fleet.ids]
        except Exception as error:
            raise BadInput(f"cannot create the policy {name} without arguments: {error}") from error
        if not callable(self._rules[0]):
            raise BadInput(f"the policy {name} must be a function of the state, or a class with __call__(self, state)")

    def score(self, slot: int, requested: Bools, aoi: Ints) -> Bools:
        belief, everyone = self._belief, self._everyone
        columns = [array.tolist() for array in (requested, aoi, belief.p_empty(everyone), *belief.cells(everyone))]
        laws: list[Floats] = []

        def law(k: int) -> Floats:
            if not laws:
                laws.extend(belief.distribution(everyone))
            return laws[k]

        wanted = np.zeros(len(aoi), dtype=bool)
        for k, (asked, age, p_empty, row, step) in enumerate(zip(*columns, strict=True)):
            row, step = (None, None) if row == OFF_TABLE else (row, step)
            state = PolicyState(slot, self._ids[k], asked, age, p_empty, row, step, self._models[k], partial(law, k))
            try:
                answer = self._rules[k](state)
            except Exception as error:
                raise RunFailed(f"the policy {self._name} failed in slot {slot}: {error!r}") from error
            if not isinstance(answer, int | np.bool_ | np.integer):
                raise RunFailed(f"the policy {self._name} must return True or False, not {answer!r} (slot {slot})")
            wanted[k] = answer
        return wanted
