from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.beliefs.cell import CellBelief
from gateway.beliefs.learning import LearningBelief
from gateway.beliefs.lossy import LossyBelief
from shared.model.fleet import Fleet, Kind
from shared.model.parameters import NO_EVIDENCE, Model

ONE, NOBODY, ASKED = np.array([0]), np.zeros(0, dtype=int), np.array([True])
rates = st.sampled_from([0.0, 1.0]) | st.floats(0.01, 0.99)
losses = st.just(0.0) | st.floats(0.05, 0.6)


def alone(model):
    return Fleet(["s"], [Kind(model)], np.array([0]))


def outcomes(model, law, command):
    """For each thing the gateway may see (a level, or 0 for nothing): its joint chance with the next level."""
    joint = defaultdict(lambda: np.zeros(len(law)))
    for level, chance in enumerate(law):
        heard = (1 - model.command_loss) * (command and level >= 1)
        fates = [(0, 0, 1 - heard), (1, 0, heard * model.update_loss), (1, level, heard * (1 - model.update_loss))]
        for spent, seen, share in fates:
            for unit, luck in ((0, 1 - model.harvest_rate), (1, model.harvest_rate)):
                joint[seen][min(level + unit - spent, model.battery)] += chance * share * luck
    return joint


def follow_a_random_history(model, belief, seed):
    random, law = np.random.default_rng(seed), np.full(model.battery + 1, 1 / (model.battery + 1))
    eagerness = random.choice([0.03, 0.3, 0.9])
    for _ in range(80):
        assert belief.distribution(ONE)[0] == pytest.approx(law, abs=1e-9)
        assert belief.p_empty(ONE)[0] == pytest.approx(law[0], abs=1e-9)
        command = random.random() < eagerness
        joint = outcomes(model, law, command)
        chances = np.array([part.sum() for part in joint.values()])
        seen = random.choice(list(joint), p=chances / chances.sum())
        law = joint[seen] / joint[seen].sum()
        belief.advance(ASKED, ONE if command else NOBODY, np.array([seen]) if command else NOBODY)


@given(rates, st.integers(1, 8), st.integers(1, 40), st.integers(0, 10**6))
def test_the_tracker_is_bayes_rule(rate, battery, depth, seed):
    model = Model(rate, 0.8, battery)
    follow_a_random_history(model, CellBelief(alone(model), [depth]), seed)


@given(rates, st.integers(1, 8), losses, losses, st.integers(0, 10**6))
def test_the_lossy_tracker_is_bayes_rule(rate, battery, command_loss, update_loss, seed):
    model = Model(rate, 0.8, battery, 64, command_loss, update_loss)
    follow_a_random_history(model, LossyBelief(alone(model), [16]), seed)


def beliefs():
    lossless, lossy = alone(Model(0.1, battery=6)), alone(Model(0.1, battery=6, update_loss=0.2))
    return [CellBelief(lossless, [32]), LossyBelief(lossy, [32]), LearningBelief(lossless, 1440)]


@pytest.mark.parametrize("belief", beliefs(), ids=lambda belief: belief.name)
def test_an_impossible_report_is_believed(belief):
    belief.advance(ASKED, ONE, np.array([1]))
    belief.advance(ASKED, ONE, np.array([6]))
    law = belief.distribution(ONE)[0]
    assert law[5:].sum() == pytest.approx(1)
    assert law[5] > 0.5


@pytest.mark.parametrize("pair", list(zip(beliefs(), beliefs(), strict=True)), ids=lambda pair: pair[0].name)
def test_a_command_that_could_not_be_heard_teaches_nothing(pair):
    pair[0].advance(ASKED, ONE, np.array([NO_EVIDENCE]))
    pair[1].advance(ASKED, NOBODY, NOBODY)
    assert pair[0].distribution(ONE) == pytest.approx(pair[1].distribution(ONE))


@pytest.mark.parametrize("pair", list(zip(beliefs()[:2], beliefs(), strict=False)), ids=lambda pair: pair[0].name)
def test_skipping_slots_equals_waiting_through_them(pair):
    for belief in pair:
        belief.advance(ASKED, ONE, np.array([2]))
    pair[0].skip(25)
    for _ in range(25):
        pair[1].advance(ASKED, NOBODY, NOBODY)
    assert pair[0].distribution(ONE) == pytest.approx(pair[1].distribution(ONE))
