"""Figures and reports say what they show, and are fit to print."""

import re
from pathlib import Path

import pytest

import freshgate
from testbed.showing import figures
from testbed.studies import sweep_figure


@pytest.fixture
def drawn(monkeypatch):
    """The figures that sweeps save."""
    saved = []

    def save(figure, stem):
        saved.append(figure)
        figures.save_figure(figure, stem)

    monkeypatch.setattr(sweep_figure, "save_figure", save)
    return saved


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_sweeps_figure_is_fit_to_print(cli, drawn):
    cli("sweep", "--battery", "1:3", "--cost", "deadline:20", "--policy", "greedy", "--log-y", "--out", "s")
    pdf, (figure,) = Path("s/sweep.pdf").read_bytes(), drawn
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)
    assert " ".join(figure.get_suptitle().split()).startswith("λ = 0.08, p = 0.8, Δmax = 64")
    assert "deadline:20" in figure.axes[0].get_ylabel()
    assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("linear", "log")


def test_a_log_axis_says_what_it_cannot_show(cli):
    assert "log axis" in cli("sweep", "--leak-rate", "0,0.01", "--policy", "greedy", "--log-x").stderr


def test_no_band_is_below_zero_and_a_legend_has_the_caveat_of_any_point(cli, drawn):
    flags = ("--sensors", "1,2", "--budget", 1, "--policy", "optimal", "--slots", 20, "--replicas", 2)
    assert cli.json("sweep", *flags)["points"][1]["ci_low"] == 0
    assert legend_of(drawn[0]) == ["optimal (a heuristic at the open marks)"]
    assert freshgate.simulate(harvester="markov", slots=300, replicas=2).confidence_interval[0] == 0


def test_a_fleets_sweep_has_the_relaxed_bound(cli, drawn):
    flags = ("--sensors", 20, "--policy", "greedy", "--slots", 200, "--bound")
    first, _ = cli.json("sweep", *flags, "--budget", "1,2", "--replicas", 1)["points"]
    run = cli.json("simulate", *flags, "--budget", 1)
    assert (first["bound_kind"], first["lower_bound"]) == ("relaxed", pytest.approx(run["lower_bound"]))
    assert legend_of(drawn[0]) == ["greedy", "relaxed bound"]


def test_the_best_sleeps_bound_says_that_it_leaves_loss_out(cli):
    result = cli("simulate", "--mode", "sleep", "--update-loss", 0.3, "--bound", "--slots", 500)
    assert "best sleeps on a link that loses nothing" in " ".join(result.stdout.split())


def test_a_report_sets_a_cost_beside_its_own_interval_and_running_mean(cli):
    low, high = cli.json("simulate", "--cost", "deadline:20", "--slots", 3000, "--out", "run")["cost_interval"]
    page = Path(cli("report", "run").stdout.strip()).read_text()
    assert f"interval of the mean cost (deadline:20) is {low:.3g} to {high:.3g}" in page
    assert "running mean of the cost (deadline:20)" in page
