"""Tabular Q-learning on freshgate/Sensor-v0, and its exact distance from the optimum: python examples/q_learning.py

It needs the extra: pip install '.[gym]'
"""

import gymnasium
import numpy as np

import freshgate
import freshgate.envs

SENSORS, SLOTS = 1024, 6000  # the sensors are stepped together, and share one table
DISCOUNT, EXPLORATION = 0.997, 0.03
FIRST_STEP, LAST_STEP = 1.0, 0.0  # the step size falls evenly between these
FULL_STEP_SENSORS = 10  # a cell that fewer sensors met in a slot takes a smaller step, since its error is noisier
AGES, BATTERY, CHARGE_BINS = 64, 2, 80
FEATURES = [0, 1, 3]  # of an observation: requested, aoi and expected_battery


def cell(requested, aoi, expected_battery):
    """The table's index for what the gateway knows."""
    charge = np.minimum(np.asarray(expected_battery, dtype=np.float32) / BATTERY * CHARGE_BINS, CHARGE_BINS - 1)
    return np.asarray(requested, dtype=int), np.asarray(aoi, dtype=int) - 1, charge.astype(int)


def train():
    envs = gymnasium.make_vec("freshgate/Sensor-v0", num_envs=SENSORS, slots=SLOTS)
    q, dice = np.zeros((2, AGES, CHARGE_BINS, 2)), np.random.default_rng(0)
    here = cell(*envs.reset(seed=0)[0].T[FEATURES])
    for step_size in np.linspace(FIRST_STEP, LAST_STEP, SLOTS):
        explores = dice.random(SENSORS) < EXPLORATION
        actions = np.where(explores, dice.integers(2, size=SENSORS), q[here].argmax(axis=1))
        observations, rewards, *_ = envs.step(actions)
        taken, there = (*here, actions), cell(*observations.T[FEATURES])
        centred = rewards - rewards.mean()  # keeps the table near zero, so that a rare cell does not lag behind
        errors, visits = np.zeros_like(q), np.zeros_like(q)
        np.add.at(errors, taken, centred + DISCOUNT * q[there].max(axis=1) - q[taken])
        np.add.at(visits, taken, 1)
        q += step_size * errors / (visits + FULL_STEP_SENSORS)
        here = there
    return q


if __name__ == "__main__":
    commands = train().argmax(axis=-1) == 1
    learned = freshgate.evaluate(lambda state: commands[cell(state.requested, state.aoi, state.expected_battery)]).cost
    solved = freshgate.solve()
    print(f"learned  {learned:.4f}, which is {learned / solved.optimal - 1:.2%} above the optimum")
    print(f"optimal  {solved.optimal:.4f}\ngreedy   {solved.greedy:.4f}")
