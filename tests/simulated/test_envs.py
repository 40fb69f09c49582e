"""The Gymnasium environments."""

import copy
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
    {"markov_rates": (0.15, 0.01), "markov_on": 50},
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


def run_beside(ours, theirs, steps):
    for step in range(steps):
        actions = np.arange(step, step + ours.num_envs) % 4 == 0
        for mine, other in zip(ours.step(actions)[:4], theirs.step(actions.astype(int))[:4], strict=True):
            np.testing.assert_array_equal(mine, other)


def test_a_list_of_seeds_and_a_reset_mask_work_as_in_gymnasiums_own_vector():
    world = {"num_envs": 3, "slots": 20, "harvest_rate": 0.3}
    ours, theirs = (
        gymnasium.make_vec("freshgate/Sensor-v0", vectorization_mode=mode, **world) for mode in (None, "sync")
    )
    for seed, mask in (([5, 9, 2], None), (None, [False, True, False]), (7, [True, False, True]), (None, None)):
        seen = [envs.reset(seed=seed, options=mask and {"reset_mask": np.array(mask)})[0] for envs in (ours, theirs)]
        np.testing.assert_array_equal(*seen)
        run_beside(ours, theirs, 27)


def test_a_reset_mask_leaves_the_rest_of_a_fleet_alone():
    masked, plain = (gymnasium.make_vec("freshgate/Sensor-v0", num_envs=3, slots=10) for _ in range(2))
    masked.reset(seed=1), plain.reset(seed=1)
    run_beside(masked, plain, 4)
    masked.reset(options={"reset_mask": np.array([True, False, False])})
    for step in range(5, 25):
        ours, theirs = masked.step([1, 1, 1]), plain.step([1, 1, 1])
        assert ours[3].tolist() == [step == 14, step in (10, 21), step in (10, 21)]
        if step <= 10:
            np.testing.assert_array_equal(ours[0][1:], theirs[0][1:])


def test_max_episode_steps_truncates_the_vector_form():
    envs = gymnasium.make_vec("freshgate/Sensor-v0", num_envs=2, max_episode_steps=3, warm_up=1)
    envs.reset(seed=0)
    assert [envs.step([0, 1])[3].all() for _ in range(7)] == [False, False, True, False, False, False, True]


@pytest.mark.parametrize("count", [None, 1, 3])
@pytest.mark.parametrize("world", [{}, {"update_loss": 0.2, "leak_rate": 0.01, "markov_rates": (0.4, 0.1)}], ids=str)
def test_a_deep_copy_goes_on_alike_and_apart(count, world):
    name = "freshgate/Sensor-v0"
    env = gymnasium.make_vec(name, num_envs=count, **world) if count else gymnasium.make(name, **world)

    def play(env):
        steps = (env.step([int(n % 5 == 0)] * count if count else int(n % 5 == 0)) for n in range(60))
        return [np.append(seen, reward).tolist() for seen, reward, *_ in steps]

    env.reset(seed=4)
    play(env)
    twin = copy.deepcopy(env)
    assert play(twin) == play(env)


def test_what_is_outside_the_api_is_refused():
    env, envs = gymnasium.make("freshgate/Sensor-v0").unwrapped, gymnasium.make_vec("freshgate/Sensor-v0", num_envs=2)
    env.reset(), envs.reset()
    for mistake, words in (
        (lambda: env.step(2), "0 or 1"),
        (lambda: envs.step([1, 2]), "0 or 1"),
        (lambda: envs.step([1]), "0 or 1"),
        (lambda: envs.reset(seed=[1]), "2 seeds"),
        (lambda: envs.reset(options={"reset_mask": np.zeros(2, dtype=bool)}), "reset_mask"),
    ):
        with pytest.raises(freshgate.BadInput, match=words):
            mistake()
