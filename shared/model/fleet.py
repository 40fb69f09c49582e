"""Who the sensors are. One sensor is a fleet of one."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared.config.settings import MAX_SENSORS, Settings
from shared.errors import BadInput
from shared.model.arrays import Ints
from shared.model.parameters import Model
from shared.parsing import ID_PATTERN


@dataclass(frozen=True)
class Kind:
    """What some sensors have in common."""

    model: Model
    weight: float = 1.0
    commands: str = "slot"
    battery_scale: str = "units"


@dataclass(frozen=True, eq=False)
class Fleet:
    """Sensor k has the ID ``ids[k]`` and is a ``kinds[kind_of[k]]``."""

    ids: list[str]
    kinds: list[Kind]
    kind_of: Ints

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.ids)}

    def kind(self, k: int) -> Kind:
        return self.kinds[int(self.kind_of[k])]

    def spread(self, by_kind: Any) -> NDArray[Any]:
        """One value for each kind, as one for each sensor."""
        values: NDArray[Any] = np.asarray(by_kind)[self.kind_of]
        return values

    def each(self, parameter: str) -> NDArray[Any]:
        """A model parameter of every sensor."""
        return self.spread([getattr(kind.model, parameter) for kind in self.kinds])

    @cached_property
    def weights(self) -> NDArray[Any]:
        return self.spread([kind.weight for kind in self.kinds])

    @property
    def counts(self) -> Ints:
        return np.bincount(self.kind_of)

    @property
    def lossy(self) -> bool:
        return any(kind.model.lossy for kind in self.kinds)

    def chosen(self, names: tuple[str, ...], tracing: bool = True) -> Ints:
        """The sensors that --trace-sensors names, or none in a run without traces."""
        if names in (("all",), ("none",)):
            return np.arange(len(self) if tracing and names == ("all",) else 0)
        if unknown := [name for name in names if name not in self.index]:
            raise BadInput(f"--trace-sensors names {unknown[0]!r}, which is not one of this run's sensors")
        return np.unique([self.index[name] for name in names]) if tracing else np.arange(0)


def fleet_of(settings: Settings) -> Fleet:
    """The config's sensor tables, else --sensors K, else the IDs given. IDs given with either pick from it."""
    members: list[tuple[str, int]]  # each ID, and its table
    groups = settings.groups or ({},)
    if sum(group.get("count", 1) for group in groups) > MAX_SENSORS:
        raise BadInput(f"the config has more sensors than the limit of {MAX_SENSORS:,}")
    if settings.groups:
        members = [
            (f"{group['id']}-{n}" if "count" in group else group["id"], table)
            for table, group in enumerate(groups)
            for n in range(1, group.get("count", 1) + 1)
        ]
        if long := [name for name, _ in members if not ID_PATTERN.fullmatch(name)]:
            raise BadInput(f"the sensor ID {long[0]!r} is longer than 64 characters")
    elif settings.sensors or not settings.sensor:
        members = [(f"sensor-{n}", 0) for n in range(1, (settings.sensors or 1) + 1)]
    else:
        members = [(name, 0) for name in settings.sensor]
    known = Counter(name for name, _ in members)
    if len(known) < len(members):
        raise BadInput(f"the sensor ID {known.most_common(1)[0][0]!r} is used twice")
    if unknown := [name for name in settings.sensor if name not in known]:
        raise BadInput(f"unknown sensor {unknown[0]!r}: the fleet is {members[0][0]} to {members[-1][0]}")

    wanted = set(settings.sensor) or known
    kinds: dict[Kind, int] = {}
    made: dict[tuple[int, float], int] = {}
    ids, kind_of = [], []
    for position, (name, table) in enumerate(members):
        if name in wanted:
            key = (table, settings.harvest_rate[position % len(settings.harvest_rate)])
            if key not in made:
                made[key] = kinds.setdefault(_kind(settings, {"harvest_rate": key[1], **groups[table]}), len(kinds))
            ids.append(name)
            kind_of.append(made[key])
    return Fleet(ids, list(kinds), np.array(kind_of))


def _kind(settings: Settings, own: dict[str, Any]) -> Kind:
    model = settings.model
    return Kind(
        replace(model, **{name: value for name, value in own.items() if name in vars(model)}),
        own.get("weight", 1.0),
        own.get("commands", settings.commands),
        own.get("battery_scale", settings.battery_scale),
    )
