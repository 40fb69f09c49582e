"""Other costs than the age itself, and the exact value of a user's rule."""

import json
import random
from pathlib import Path

import pytest

import freshgate


@pytest.mark.parametrize(
    ("cost", "least"), [("power:2", 123.05683), ("power:0.5", 2.2664416), ("deadline:20", 0.024632113)]
)
@pytest.mark.parametrize("method", ["fast", "rvia"])
def test_known_costs(cli, cost, least, method):
    assert cli.json("solve", "--cost", cost, "--method", method)["optimal"] == pytest.approx(least, rel=1e-7)


def test_a_unit_battery_tends_to_the_continuous_limit():
    exact = freshgate.evaluate("exact-battery", harvest_rate=0.001, request_rate=1, battery=1, max_aoi=10_000)
    assert 0.001 * exact.cost == pytest.approx(0.9012, rel=1e-3)


def test_a_rule_need_not_know_ages_past_the_cap():
    commands = [age >= 12 for age in range(65)]
    by_table = freshgate.evaluate(lambda state: commands[state.aoi])
    assert by_table.cost == freshgate.evaluate(lambda state: state.aoi >= 12).cost


@pytest.mark.slow
@pytest.mark.parametrize("world", [{}, {"mode": "sleep"}, {"sensors": 20, "budget": 1, "slots": 10_000}], ids=str)
def test_a_run_meets_the_theory_or_the_bound_of_its_cost(world):
    run = freshgate.simulate(**{"slots": 100_000, **world}, cost="power:2", bound=True)
    low, high = run.summary["cost_interval"]
    assert run.mean_cost > 10 * run.mean_on_demand_aoi
    assert run.lower_bound < high
    assert run.mean_cost == pytest.approx(run.theory or run.lower_bound, abs=high - low if run.theory else 0.1 * low)


@pytest.mark.slow
def test_the_adaptive_policy_follows_the_cost():
    def late_share(cost):
        sun = {"harvester": "solar", "slot_length": "1min", "max_aoi": 256, "slots": 20_000}
        run = freshgate.simulate(battery=30, mode="sleep", policy="adaptive", cost=cost, traces=True, **sun)
        return (run.gateway["aoi"] > 40).mean()

    assert late_share("deadline:40") < 0.5 * late_share("linear")


def test_a_users_cost_is_recorded_in_the_policy_file_and_needs_no_code_there(cli):
    Path("mine.py").write_text("def squared(age): return age * age")
    assert cli.json("solve", "--cost", "mine.py:squared", "--out", "p.json")["optimal"] == pytest.approx(123.05683)
    Path("mine.py").unlink()
    assert json.loads(Path("p.json").read_text())["parameters"]["cost"].endswith("mine.py:squared")
    assert cli.json("evaluate", "--policy-file", "p.json")["cost"] == pytest.approx(123.05683)
    assert "was solved for --cost" in cli.error("simulate", "--policy-file", "p.json", "--cost", "linear")


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda age: age % 30, "falls at age 30"),
        (lambda age: float("nan") if age > 4 else 1, "not finite.* at age 5"),
        (lambda age: age // (7 - age) if age < 8 else 0, "no number at age 7"),
    ],
)
def test_a_bad_cost_is_refused_with_its_age(cost, message):
    with pytest.raises(freshgate.BadInput, match=message):
        freshgate.solve(cost=cost)


def test_a_plain_threshold_has_its_known_value(cli):
    Path("mine.py").write_text("def twelve(state): return state.requested and state.aoi >= 12")
    assert cli.json("evaluate", "mine.py:twelve")["cost"] == pytest.approx(7.6682097, abs=1e-6)


@pytest.mark.parametrize("model", [{}, {"battery": 4, "leak_rate": 0.02, "cost": "power:2"}], ids=str)
def test_a_rule_that_reads_the_table_has_the_tables_value(model):
    solved = freshgate.solve(**model)
    tables = (solved.thresholds_without_request, solved.thresholds)
    exact = freshgate.evaluate(lambda s: s.aoi >= tables[s.requested][s.row, min(s.step, solved.belief_depth)], **model)
    assert (exact.cost, exact.command_rate) == pytest.approx((solved.optimal, solved.command_rate))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "model"),
    [
        (lambda state: state.aoi >= 6 and state.expected_battery > 1.2, {"battery": 3}),
        (lambda state: 30 - 4 * state.level, {"battery": 5, "mode": "sleep", "leak_rate": 0.01}),
    ],
)
def test_a_rules_value_is_what_a_long_run_measures(rule, model):
    run = freshgate.simulate(policy=rule, slots=60_000, **model)
    low, high = run.confidence_interval
    assert freshgate.evaluate(rule, **model).cost == pytest.approx(run.mean_cost, abs=high - low)


def test_a_rule_that_never_commands_costs_the_oldest_age():
    exact = freshgate.evaluate(lambda state: False)
    assert (exact.cost, exact.command_rate) == pytest.approx((0.8 * 64, 0))


class EveryThird:
    calls = 0

    def __call__(self, state):
        self.calls += 1
        return self.calls % 3 == 0


OWN_DICE = random.Random(1)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda state: random.random() < 0.5, "random"),
        (lambda state: OWN_DICE.random() < 0.1, "random"),
        (EveryThird, "keeps a memory"),
        (lambda state: state.slot % 12 == 0, "slot's number"),
        ("adaptive", "keeps a memory"),
    ],
)
def test_a_rule_of_more_than_the_state_is_sent_to_simulate(rule, message):
    with pytest.raises(freshgate.BadInput, match=f"{message}.*simulate"):
        freshgate.evaluate(rule)


def test_results_convert_to_pandas():
    assert freshgate.solve().to_pandas().query("belief_row == 1 and belief_step == 0").threshold.item() == 17
    assert freshgate.solve(mode="sleep").to_pandas().sleep.tolist() == [14, 12]
    run = freshgate.simulate(slots=50, sensors=2, traces=True)
    assert run.to_pandas().on_demand_aoi.mean() == pytest.approx(run.mean_on_demand_aoi)
    assert freshgate.simulate(slots=50).to_pandas().slots.item() == 50
