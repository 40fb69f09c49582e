"""A fleet in `simulate`: its cost against the relaxed bound, and its speed against a bare NumPy loop."""

import statistics
import time

import numpy as np

import freshgate
from benchmarks import common  # noqa: F401  (one BLAS thread)

RATES = [n / 100 for n in range(1, 11)]
BATTERY, MAX_AOI, DEPTH, P = 3, 64, 128, 0.8


def bare_loop(sensors: int, budget: int, slots: int) -> float:
    """Slots a second of only the array work: draws, a table lookup, the N largest, battery, belief and age."""
    random = np.random.default_rng(0)
    kind = np.arange(sensors) % len(RATES)
    rate = np.array(RATES)[kind]
    table = np.empty((len(RATES), 2, BATTERY + 1, DEPTH + 1, MAX_AOI + 1), dtype=np.float32)
    table[:] = np.arange(MAX_AOI + 1) * np.arange(2)[:, None, None, None] + random.random(table.shape) - 10
    row, step, battery = (np.zeros(sensors, dtype=np.int64) for _ in range(3))
    aoi, cost, began = np.full(sensors, MAX_AOI), 0, time.perf_counter()
    for _ in range(slots):
        asked = random.random(sensors) < P
        score = table[kind, asked.view(np.int8), row, step, aoi]
        best = np.argpartition(score, -budget)[-budget:]
        commanded = best[score[best] > 0]
        levels = battery[commanded]
        updated = commanded[levels > 0]
        battery[updated] -= 1
        battery += random.random(sensors) < rate
        np.minimum(battery, BATTERY, out=battery)
        np.minimum(step + 1, DEPTH, out=step)
        row[commanded], step[commanded] = np.maximum(levels, 1), 0
        np.minimum(aoi + 1, MAX_AOI, out=aoi)
        aoi[updated] = 1
        cost += (aoi * asked).sum()
    return slots / (time.perf_counter() - began)


def fleet(sensors: int, budget: int, slots: int, **more: object) -> freshgate.SimulationResult:
    return freshgate.simulate(RATES, P, BATTERY, MAX_AOI, sensors=sensors, budget=budget, slots=slots, **more)


def main() -> None:
    for budget in (20, 50):
        run, oldest = fleet(1000, budget, 20_000, bound=True), fleet(1000, budget, 20_000, policy="oldest-first")
        cost = run.mean_on_demand_aoi
        print(
            f"K = 1,000, N = {budget}: {cost:.4f}, {cost / run.lower_bound - 1:+.2%}"
            f" over the bound {run.lower_bound:.4f} (price {run.summary['price']:.1f}); oldest first"
            f" {oldest.mean_on_demand_aoi:.2f}; tables in {run.summary['solve_seconds']:.1f} s"
        )
    for sensors in (1000, 10_000, 100_000):
        size = (sensors, sensors // 50, 20_000_000 // sensors)
        pairs = [(fleet(*size).slots_per_second, bare_loop(*size)) for _ in range(3)]
        ours, ratio = statistics.median(a for a, _ in pairs), statistics.median(a / b for a, b in pairs)
        print(
            f"K = {sensors:,}: {1e9 / ours / sensors:.0f} ns per sensor and slot, {ratio:.2f} of the bare loop's speed"
        )


if __name__ == "__main__":
    main()
