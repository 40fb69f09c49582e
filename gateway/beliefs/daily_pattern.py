"""What has been learned about each time of day: the harvest, and the chance of a request."""

import numpy as np

from shared.model.arrays import Bools, Floats, Ints

BINS = 48
MEMORY_DAYS = 20.0
FIRST_GUESS = 0.08  # units a slot, until a unit has been seen
LONGEST_NIGHT, SHORTEST_DAY, LONGEST_DAY = 13 / 24, 9 / 24, 18 / 24  # guesses for the first day only


class DailyPattern:
    """Running sums by sensor and time of day, which forget with age. Time of day is counted from the first slot."""

    def __init__(self, sensors: int, day_slots: float) -> None:
        self.day_slots = day_slots
        self.bins = int(min(max(day_slots, 1), BINS))
        # The units that arrived, the slots they were counted over, slots not yet counted, requests, slots watched.
        self.sums = np.zeros((sensors, 5, self.bins))
        self.arrived, self.counted, self.uncounted, self.asked, self.watched = self.sums.transpose(1, 0, 2)

    def bin_at(self, slots: Floats | Ints) -> Ints:
        return (slots % self.day_slots * self.bins / self.day_slots).astype(np.int64) % self.bins

    def enter(self, time_bin: int) -> None:
        self.sums[:, [0, 1, 3, 4], time_bin] *= 1 - 1 / MEMORY_DAYS

    def watch(self, time_bin: int, requested: Bools) -> None:
        self.uncounted[:, time_bin] += 1
        self.watched[:, time_bin] += 1
        self.asked[:, time_bin] += requested

    def count(self, sensors: Ints, units: Floats, profile: Floats) -> None:
        """These units arrived in the uncounted slots. Share them out as the profile expects them."""
        slots = self.uncounted[sensors]
        expected = slots * profile[sensors]
        self.arrived[sensors] += expected * (units / np.maximum(expected.sum(axis=1), 1e-300))[:, None]
        self.counted[sensors] += slots
        self.uncounted[sensors] = 0

    def _known(self) -> Bools:
        return self.counted + self.uncounted > 0.4 * self.day_slots / self.bins

    @property
    def knows_whole_day(self) -> bool:
        return bool(self._known().all())

    def _measured(self) -> Floats:
        """The rate in each bin, leaning on its neighbours. A little of the mean keeps every rate possible."""
        arrived, counted = (
            3 * x + np.roll(x, 1, axis=1) + np.roll(x, -1, axis=1) for x in (self.arrived, self.counted)
        )
        mean = (self.arrived.sum(axis=1, keepdims=True) + 1) / (
            self.counted.sum(axis=1, keepdims=True) + 1 / FIRST_GUESS
        )
        doubt = 0.02 * self.day_slots / self.bins
        rate: Floats = (arrived + doubt * mean) / (counted + doubt) + 0.002 * mean
        return rate

    def _daylight(self) -> Floats:
        """The rate at which the typical unit has arrived."""
        rate: Floats = ((self.arrived * self._measured()).sum(axis=1) + FIRST_GUESS) / (self.arrived.sum(axis=1) + 1)
        return rate[:, None]

    def harvest(self) -> Floats:
        """``[sensor, bin]``. A time of day not yet seen is taken for daylight."""
        return np.where(self._known(), self._measured(), self._daylight())

    def first_day_outlook(self, time_bin: int) -> Floats:
        """As `harvest`, but careful about the hours not yet seen: what is left of a long night comes next.

        That lasts until the light has gone on too long for there to be a night at all.
        """
        known, measured, daylight = self._known(), self._measured(), self._daylight()
        dark = known & (measured < 0.15 * daylight)
        dark_seen, light_seen = dark.mean(axis=1, keepdims=True), (known & ~dark).mean(axis=1, keepdims=True)
        # A run that began in the dark has probably missed a part of that night.
        night_left = np.maximum((LONGEST_NIGHT - dark_seen) * np.where(light_seen, 1, 0.65), 0.1)
        ahead = (np.arange(self.bins) - time_bin) % self.bins / self.bins
        # Once a morning has followed the dark, the rest of that night lies at the end of the hours not yet seen.
        # A day lasts a while longer the longer and the brighter it has been, and a dawn says little about noon.
        brightness = np.minimum(measured[:, time_bin - 1, None] / daylight, 1)
        day_left = np.maximum(SHORTEST_DAY - light_seen, 0.8 * light_seen * brightness)
        after_dawn = dark[:, :1] & (light_seen > 0)
        daylight = np.maximum(daylight, 1.5 * FIRST_GUESS * (after_dawn & (light_seen < SHORTEST_DAY / 3)))
        fading = np.clip(2.5 * (1 - ahead / (day_left + 1e-9)), 0, 1)
        light = np.where(after_dawn, fading, ahead > night_left)
        light = np.maximum(light, light_seen > LONGEST_DAY)
        return np.where(known, measured, daylight * light)

    def has_night(self) -> Bools:
        """Whether some fifth of the day has brought so little that chance cannot explain it."""
        turns = range(max(self.bins // 5, 1))
        arrived, counted = (sum(np.roll(x, turn, axis=1) for turn in turns) for x in (self.arrived, self.counted))
        expected = counted * self.arrived.sum(axis=1, keepdims=True) / (self.counted.sum(axis=1, keepdims=True) + 1)
        night: Bools = ((expected > 8) & (arrived < 0.1 * expected)).any(axis=1)
        return night

    def requests(self) -> Floats:
        """``[sensor, bin]``: flat, unless the bins differ by far more than chance would make them."""
        mean = (self.asked.sum(axis=1, keepdims=True) + 0.5) / (self.watched.sum(axis=1, keepdims=True) + 1)
        spread = ((self.asked - mean * self.watched) ** 2 / (mean * (1 - mean) * (self.watched + 1))).sum(axis=1)
        patterned = spread > self.bins + 5 * (2 * self.bins) ** 0.5
        chance: Floats = np.where(patterned[:, None], (self.asked + 5 * mean) / (self.watched + 5), mean)
        return chance
