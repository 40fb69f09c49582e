"""The Gymnasium environments."""

import re
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import freshgate
import freshgate.envs
from tests.support.rig import ROOT

WORLDS = [
    {},
    {"battery": 5, "leak_rate": 0.02, "cost": "power:2"},
    {"command_loss": 0.2, "update_loss": 0.1},
    {"harvest_trace": "sun.csv", "slot_length": "1min", "battery": 8},
    {"warm_up": 100},
]


def rule(state):
    return state.requested and state.aoi >= 9 and state.p_empty < 0.5


@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_own_checker():
    check_env(gymnasium.make("freshgate/Sensor-v0").unwrapped)


@pytest.mark.parametrize("world", WORLDS, ids=str)
def test_the_rewards_sum_to_what_simulate_reports(world):
    Path("sun.csv").write_text("hours,W\n0,0\n1,5\n2,9\n3,1\n")
    env = gymnasium.make("freshgate/Sensor-v0", slots=1500, **world)
    (_, info), total, is_over = env.reset(seed=7), 0.0, False
    while not is_over:
        _, reward, _, is_over, info = env.step(int(rule(info["state"])))
        total += reward
    assert -total / 1500 == freshgate.simulate(policy=rule, seed=7, slots=1500, **world).mean_cost


def test_the_observation_does_not_depend_on_the_hidden_battery():
    """Without commands, nothing that the gateway may know tells two harvests apart."""

    def observations(seed):
        env = gymnasium.make("freshgate/Sensor-v0", request_rate=1)
        return [env.reset(seed=seed)[0], *(env.step(0)[0] for _ in range(50))]

    np.testing.assert_array_equal(observations(1), observations(2))


def test_the_vector_form_is_a_fleet():
    envs = gymnasium.make_vec("freshgate/Sensor-v0", num_envs=6, slots=400, update_loss=0.1)
    (seen, _), total = envs.reset(seed=3), 0.0
    for _ in range(400):
        seen, rewards, _, are_over, _ = envs.step((seen[:, 0] == 1) & (seen[:, 1] >= 9) & (seen[:, 2] < 0.5))
        total += rewards.sum()
    assert are_over.all()
    assert -total / 2400 == freshgate.simulate(policy=rule, sensors=6, seed=3, slots=400, update_loss=0.1).mean_cost


def test_the_example_learns_something_between_the_optimum_and_greedy(rig):
    output = rig.run(sys.executable, ROOT / "examples/q_learning.py").ends()
    assert 7.6267 < float(re.search(r"learned +([\d.]+)", output)[1]) < 8.3
