"""Gymnasium environments on the slot logic and draws of `simulate`. Importing this registers freshgate/Sensor-v0."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gateway.policies.base import Policy
from gateway.policies.custom import PolicyState, state_of
from shared.config.config_file import settings_from
from shared.config.settings import DEMAND, HARVEST, READING, SENSOR
from shared.errors import BadInput
from shared.model.arrays import EVERYONE, Bools, Floats, Ints, Sensors
from testbed.running.scenario import scenario_of
from testbed.running.simulation import Simulation

try:
    import gymnasium
    from gymnasium.vector.utils import batch_space
except ImportError as error:
    raise ImportError(
        "freshgate.envs needs Gymnasium: install Freshgate with its extra, as in pip install '.[gym]'"
    ) from error

Observation = NDArray[np.float32]
FEATURES = ("requested", "aoi", "p_empty", "expected_battery")
_SETTINGS = {
    *SENSOR,
    *HARVEST,
    *DEMAND,
    *READING,
    "cost",
    "watch",
    "belief_depth",
    "slots",
    "warm_up",
    "seed",
    "slot_length",
    "day_length",
    "sensors",
}


class _Actions(Policy):
    def __init__(self) -> None:
        self.commands: Bools = np.zeros(0, dtype=bool)

    def score(self, slot: int, sensors: Sensors, requested: Bools, aoi: Ints) -> Bools:
        return self.commands[sensors]


class _Episodes:
    """A fleet whose commands come from outside, one slot at a time."""

    def __init__(self, sensors: int, keywords: dict[str, Any]) -> None:
        if "sensors" in keywords:
            raise BadInput("an environment has one sensor; gymnasium.make_vec(..., num_envs=K) gives a fleet")
        settings = settings_from({**keywords, "sensors": sensors})
        if unused := settings.given - _SETTINGS:
            raise BadInput(f"the environment has no use for {', '.join(sorted(unused))}")
        self._actions = _Actions()
        self._scenario = scenario = scenario_of(replace(settings, policy="environment:actions"), rule=self._actions)
        if scenario.fleet.modes != {"listen"}:
            raise BadInput("the environment's action is a command, so its sensor must be in --mode listen")
        model = scenario.fleet.kinds[0].model
        self._costs, self._standing = model.costs, scenario.fleet.kinds[0].watch
        self.space = gymnasium.spaces.Box(0, np.array([1, model.max_aoi, 1, model.battery], dtype=np.float32))
        self.first_seed: int | None = settings.seed
        self._simulation = Simulation(scenario)

    def start(self, seed: int | None, generator: np.random.Generator) -> None:
        """Without a seed, the first episode has the settings' own, and later ones draw theirs."""
        if seed is None:
            seed = int(generator.integers(2**53)) if self.first_seed is None else self.first_seed
        self.first_seed, self._simulation = None, Simulation(self._scenario.with_seed(seed))

    @property
    def is_over(self) -> bool:
        return self._simulation.logic.state.slot >= self._scenario.warm_up + self._scenario.slots

    def _requested(self, slot: int) -> Bools:
        return (np.asarray(self._simulation.requests.at(slot)) > 0) | self._standing

    def observe(self) -> Observation:
        """``[sensor, feature]`` for the next decision."""
        state = self._simulation.logic.state
        slot, belief = state.slot + 1, state.belief
        if len(state.fleet) == 1:
            one = self.state()
            features: Any = [[one.requested, one.aoi, one.p_empty, one.expected_battery]]
        else:
            expected = belief.reserve + belief.mean_and_spread(EVERYONE, slot)[0]
            features = np.column_stack(
                [self._requested(slot), state.aoi(slot - 1), belief.p_empty(EVERYONE, slot), expected]
            )
        return np.clip(np.array(features, dtype=np.float32), 0, self.space.high)

    def state(self) -> PolicyState:
        state = self._simulation.logic.state
        slot = state.slot + 1
        return state_of(state.belief, 0, slot, bool(self._requested(slot)[0]), state.aoi_of(0, slot - 1))

    def step(self, commands: Any) -> Floats:
        """Returns each sensor's reward, which is 0 during a warm-up."""
        state = self._simulation.logic.state
        slot, self._actions.commands = state.slot + 1, np.asarray(commands).reshape(len(state.fleet)) == 1
        self._simulation.advance(slot, slot + 1)
        rewards: Floats = 0.0 - self._costs[state.aoi(slot) - 1] * self._requested(slot) * (
            slot > self._scenario.warm_up
        )
        return rewards


class SensorEnv(gymnasium.Env[Observation, np.int64]):
    """Action 1 commands. The reward is minus the slot's cost, and ``info["state"]`` is the next PolicyState."""

    def __init__(self, render_mode: None = None, **settings: Any) -> None:
        self._episodes = _Episodes(1, settings)
        self.observation_space, self.action_space = self._episodes.space, gymnasium.spaces.Discrete(2)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=self._episodes.first_seed if seed is None else seed)
        self._episodes.start(seed, self.np_random)
        return self._episodes.observe()[0], self._info()

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        reward = self._episodes.step(action).item()
        return self._episodes.observe()[0], reward, False, self._episodes.is_over, self._info()

    def _info(self) -> dict[str, Any]:
        return {"state": self._episodes.state().settled()}


class SensorVectorEnv(gymnasium.vector.VectorEnv[Observation, NDArray[np.int64], NDArray[Any]]):
    """Environment k is sensor k of ``simulate(sensors=num_envs)``. All end together, and restart on the next step."""

    metadata: ClassVar[dict[str, Any]] = {"autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    def __init__(self, num_envs: int = 1, render_mode: None = None, **settings: Any) -> None:
        self.num_envs, self._episodes = num_envs, _Episodes(num_envs, settings)
        self.single_observation_space, self.single_action_space = self._episodes.space, gymnasium.spaces.Discrete(2)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=self._episodes.first_seed if seed is None else seed)
        self._episodes.start(seed, self.np_random)
        return self._episodes.observe(), {}

    def step(self, actions: NDArray[np.int64]) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        no = np.zeros(self.num_envs, dtype=bool)
        if self._episodes.is_over:
            return self.reset()[0], np.zeros(self.num_envs), no, no.copy(), {}
        rewards = self._episodes.step(actions)
        return self._episodes.observe(), rewards, no, no | self._episodes.is_over, {}


gymnasium.register("freshgate/Sensor-v0", f"{__name__}:SensorEnv", vector_entry_point=f"{__name__}:SensorVectorEnv")
