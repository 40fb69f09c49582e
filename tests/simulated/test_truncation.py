"""The policy relax-then-truncate."""

import pytest

from freshgate import simulate

POLICY = "relax-then-truncate"
RATES = [n / 100 for n in range(1, 11)]


@pytest.mark.parametrize(("budget", "known"), [(20, 21.40), (50, 13.82)])
def test_its_known_costs(budget, known):
    run = simulate(RATES, battery=3, policy=POLICY, sensors=1000, budget=budget, slots=2000, warm_up=300)
    assert (run.mean_cost, run.max_commands_per_slot) == (pytest.approx(known, rel=0.01), budget)


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_seed_repeats_it_and_ranking_beats_it(loss):
    world = {"harvest_rate": [0, 0.1], "sensors": 40, "budget": 1, "slots": 1500, "update_loss": loss}
    cut, again, ranked = (simulate(policy=policy, **world).mean_cost for policy in (POLICY, POLICY, "optimal"))
    assert cut == again > ranked


def test_without_a_budget_it_is_the_optimal_table():
    assert simulate(policy=POLICY, slots=500).mean_cost == simulate(slots=500).mean_cost
