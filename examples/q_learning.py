"""Tabular Q-learning on freshgate/Sensor-v0, and its exact distance from the optimum: python examples/q_learning.py

It needs the extra: pip install '.[gym]'
"""

import gymnasium
import numpy as np

import freshgate
import freshgate.envs

SENSORS, SLOTS = 256, 6000  # the sensors are stepped together, and share one table
DISCOUNT, EXPLORATION = 0.97, 0.05
AGES, EMPTINESS_BINS = 24, 5  # older ages share one cell, since they are too rare to learn apart


def cell(requested, aoi, p_empty):
    """The table's index for what the gateway knows."""
    emptiness = np.minimum(np.asarray(p_empty, dtype=np.float32) * EMPTINESS_BINS, EMPTINESS_BINS - 1)
    return np.asarray(requested, dtype=int), np.minimum(aoi, AGES).astype(int) - 1, emptiness.astype(int)


def train():
    envs = gymnasium.make_vec("freshgate/Sensor-v0", num_envs=SENSORS, slots=SLOTS)
    q = np.zeros((2, AGES, EMPTINESS_BINS, 2))
    visits, dice = np.zeros_like(q), np.random.default_rng(0)
    here = cell(*envs.reset(seed=0)[0].T[:3])
    for _ in range(SLOTS):
        explores = dice.random(SENSORS) < EXPLORATION
        actions = np.where(explores, dice.integers(2, size=SENSORS), q[here].argmax(axis=1))
        observations, rewards, *_ = envs.step(actions)
        taken, there = (*here, actions), cell(*observations.T[:3])
        errors = rewards + DISCOUNT * q[there].max(axis=1) - q[taken]
        np.add.at(visits, taken, 1)
        np.add.at(q, taken, errors / (SENSORS / 4 + visits[taken] ** 0.55))
        here = there
    return q


if __name__ == "__main__":
    commands = train().argmax(axis=-1) == 1
    learned = freshgate.evaluate(lambda state: commands[cell(state.requested, state.aoi, state.p_empty)]).cost
    solved = freshgate.solve()
    print(f"learned  {learned:.4f}, which is {learned / solved.optimal - 1:.2%} above the optimum")
    print(f"optimal  {solved.optimal:.4f}\ngreedy   {solved.greedy:.4f}")
