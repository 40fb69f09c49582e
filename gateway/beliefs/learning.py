"""A belief over battery and harvest regime together, for a gateway that is told no rates."""

from typing import ClassVar

import numpy as np

from gateway.beliefs.base import Belief
from gateway.beliefs.daily_pattern import DailyPattern
from gateway.beliefs.filtering import after_silence, after_waiting, raise_by_one
from gateway.beliefs.regimes import WEATHER_SHARES, Regimes
from shared.model.arrays import Bools, Floats, Ints
from shared.model.fleet import Fleet
from shared.model.parameters import SILENCE

MAX_UNITS_A_SLOT = 6
SURPRISE = 1e-9  # every report keeps this chance, so that none is impossible


def unit_chances(rate: Floats) -> list[Floats]:
    """A slot brings ⌊rate⌋ units, and one more with the chance that is left: the chance of the first, the second…"""
    return [np.clip(rate - unit, 0, 1) for unit in range(min(int(rate.max()), MAX_UNITS_A_SLOT - 1) + 1)]


class LearningBelief(Belief):
    """A hidden Markov filter that also counts the harvest, including what a full battery turned away.

    ``mass[k, 0, z, b]`` is P(regime z, level b). ``mass[k, 1, z, b]`` is that times the units expected to have arrived
    since they were last counted, given z and b. Both obey the same linear steps, so after a report their ratio is the
    expected harvest given all that was seen, which is what the daily pattern learns from.
    """

    name: ClassVar[str] = "learning"
    STATE: ClassVar[tuple[str, ...]] = ("mass", "sums", "clock")

    def __init__(self, fleet: Fleet, day_slots: float) -> None:
        super().__init__(fleet)
        self.day_slots = day_slots
        self.regimes = Regimes(int(fleet.each("max_aoi").max()), day_slots)
        self.pattern = DailyPattern(len(fleet), day_slots)
        self.sums = self.pattern.sums
        self.clock = np.zeros(len(fleet), dtype=np.int64)  # slots since learning began; the same for all
        self._command_loss, self._update_loss = fleet.each("command_loss"), fleet.each("update_loss")
        level, capacity = np.arange(self.width), self.capacity[:, None]
        self._full = (level == capacity).astype(float)[:, None, None]
        self.mass = np.zeros((len(fleet), 2, self.regimes.count, self.width))
        self.mass[:, 0] = self.regimes.prior[:, None] * ((level <= capacity) / (capacity + 1))[:, None]
        self.restored()

    @property
    def now(self) -> int:
        return int(self.clock[0])

    def restored(self) -> None:
        self.clock[:] = self.clock.max()
        self._look_at_clock()

    def _look_at_clock(self) -> None:
        pattern = self.pattern
        self.time_bin = int(pattern.bin_at(self.clock[:1])[0])
        self._next_bin = (self.now * pattern.bins // pattern.day_slots + 1) * pattern.day_slots / pattern.bins
        self.profile = pattern.harvest()
        moves = self.regimes.moves if pattern.knows_whole_day else self.regimes.first_day_moves
        self._into = np.ascontiguousarray(moves.T)
        self._rates = self.regimes.rates(self.profile[:, self.time_bin])
        self._chances = [chance[:, None, :, None] for chance in unit_chances(self._rates)]

    def advance(self, requested: Bools, commanded: Ints, levels: Ints) -> None:
        if len(commanded):
            if (updated := levels > 0).any():
                self._see_update(commanded[updated], levels[updated])
            if (silent := levels == SILENCE).any():
                self._see_silence(commanded[silent])
        for chance in self._chances:
            moving = self.mass * chance
            self.mass -= moving
            moving[:, 1] += moving[:, 0]
            raise_by_one(self.mass, moving, self._full)
        self.mass = self._into @ self.mass
        self.pattern.watch(self.time_bin, requested)
        self.clock += 1
        if self.clock[0] >= self._next_bin:
            self._look_at_clock()
            self.pattern.enter(self.time_bin)
            if self.pattern.knows_whole_day:
                self._trust_the_day(self.pattern.has_night())

    def _trust_the_day(self, sensors: Bools) -> None:
        """A night fits "no harvest, for good" as well as it fits the day's pattern. Only the pattern has a morning."""
        steady, daily = self.regimes.steady, self.regimes.daily
        moved = self.mass[sensors, :, steady].sum(axis=2, keepdims=True)
        self.mass[sensors, :, daily] += moved * WEATHER_SHARES[:, None]
        self.mass[sensors, :, steady] = 0

    def _see_update(self, sensors: Ints, levels: Ints) -> None:
        after = np.zeros_like(self.mass[sensors])
        after[np.arange(len(sensors)), :, :, levels - 1] = self._with_surprise(sensors, levels)
        self._accept(sensors, after, np.ones(len(sensors), dtype=bool))

    def _see_silence(self, sensors: Ints) -> None:
        after = after_silence(self.mass[sensors], self._command_loss[sensors], self._update_loss[sensors])
        after[..., 0] += SURPRISE * self.mass[sensors].sum(axis=-1)
        self._accept(sensors, after, after[:, 0, :, 0].sum(axis=1) > 0.95 * after[:, 0].sum(axis=(1, 2)))

    def _with_surprise(self, sensors: Ints, levels: Ints) -> Floats:
        """The mass at each reported level. A level far above the belief still counts as that many units arrived."""
        whole = self.mass[sensors].sum(axis=-1)
        expected = self.distribution(sensors) @ np.arange(self.width)
        whole[:, 1] += whole[:, 0] * np.maximum(levels - expected, 0)[:, None]
        seen: Floats = self.mass[sensors, :, :, levels] + SURPRISE * whole
        return seen

    def _accept(self, sensors: Ints, after: Floats, settled: Bools) -> None:
        """Normalise; where the level is now settled, hand the harvest since last time to the pattern."""
        self._sharpen(sensors, after[:, :, self.regimes.daily])
        totals = after.sum(axis=(2, 3))
        after /= totals[:, :1, None, None]
        self.pattern.count(sensors[settled], totals[settled, 1] / totals[settled, 0], self.profile)
        after[settled, 1] = 0
        self.mass[sensors] = after

    def _sharpen(self, sensors: Ints, after: Floats) -> None:
        """Count the evidence about the weather twice: sunshine charges far more evenly than a coin falls."""
        before, now = self.mass[sensors, 0, self.regimes.daily].sum(axis=-1), after[:, 0].sum(axis=-1)
        likelihood = now / (before + 1e-200) + 1e-100
        likelihood *= (now.sum(axis=1) / ((now * likelihood).sum(axis=1) + 1e-300))[:, None]
        after *= likelihood[:, None, :, None]

    def skip(self, slots: int) -> None:
        """Time away teaches nothing. The battery is charged as the pattern expects, and the weather is forgotten."""
        if slots <= 0:
            return
        everyone = np.arange(len(self.mass))
        during = self.pattern.bin_at(self.now + np.linspace(0, slots - 1, min(slots, 1000)))
        regime = self.mass[:, 0].sum(axis=-1) @ np.linalg.matrix_power(self.regimes.moves, slots)
        rate = (regime * self.regimes.rates(self.profile[:, during].mean(axis=1))).sum(axis=1)
        law = after_waiting(self.distribution(everyone), np.minimum(rate, 1), self.capacity, slots)
        self._place(everyone, regime, law)
        self.clock += slots
        self._look_at_clock()

    def relocate(self, k: int, level: int, steps: int) -> None:
        one = np.array([k])
        spent = np.eye(1, self.width, level - 1)
        law = after_waiting(spent, np.minimum(self.harvest_rate()[one], 1), self.capacity[one], steps + 1)
        self._place(one, self.mass[one, 0].sum(axis=-1), law)

    def _place(self, sensors: Ints, regime: Floats, law: Floats) -> None:
        self.mass[sensors, 0], self.mass[sensors, 1] = regime[:, :, None] * law[:, None], 0
        self.pattern.uncounted[sensors] = 0

    def distribution(self, sensors: Ints) -> Floats:
        law: Floats = self.mass[sensors, 0].sum(axis=1)
        return law

    def harvest_rate(self) -> Floats:
        """The units that each sensor is expected to harvest in this slot."""
        rate: Floats = (self.mass[:, 0].sum(axis=-1) * self._rates).sum(axis=1)
        return rate

    def request_rate(self) -> Floats:
        return self.pattern.requests()[:, self.time_bin]
