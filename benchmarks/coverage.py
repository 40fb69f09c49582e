"""How often the 95% interval covers the exact cost: python -m benchmarks.coverage [SEEDS]"""

import sys

import freshgate
from benchmarks import common  # noqa: F401  (one BLAS thread)
from testbed.running.replicas import on_every_core

SLOW_FLEET = {"sensors": 1000, "harvest_rate": 0.01, "battery": 20, "max_aoi": 128, "slots": 5000}
WORLDS = {
    "the defaults, 20,000 slots": {"slots": 20_000},
    "the defaults, 2,000 slots": {"slots": 2000},
    "B = 50, 20,000 slots": {"battery": 50, "slots": 20_000},
    "B = 50, 350,000 slots after a warm-up": {"battery": 50, "slots": 350_000, "warm_up": "auto"},
    "a slow fleet": SLOW_FLEET,
    "a slow fleet of 20, as replicas after a warm-up": SLOW_FLEET | {"sensors": 20, "warm_up": "auto", "replicas": 4},
}


def _trial(job: tuple[dict, int]) -> tuple[bool, bool]:
    world, seed = job
    run = freshgate.simulate(**world, seed=seed)
    low, high = run.confidence_interval
    return run.interval_warning is not None, low <= run.theory <= high


def main(seeds: int) -> None:
    for name, world in WORLDS.items():
        jobs = [(world, seed) for seed in range(seeds)]
        trials = list((map if "replicas" in world else on_every_core)(_trial, jobs))
        warned, unwarned = ([covers for warns, covers in trials if warns == side] for side in (True, False))
        print(
            f"{name}: {sum(unwarned)} of {len(unwarned)} without a warning cover it, "
            f"and {sum(warned)} of {len(warned)} with one",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
