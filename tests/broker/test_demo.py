import json
import signal

import pandas as pd
import psutil
import pytest

from testbed.showing.run_files import last_slot
from tests.support.checks import joined, obeys_the_rules, same_traces
from tests.support.rig import program, wait_for
from tests.support.web import address, fetch


def children_once_running(demo, folder):
    wait_for(lambda: last_slot(folder / "run/gateway.csv") > 50, demo.output)
    return psutil.Process(demo.process.pid).children()


@pytest.mark.parametrize("broker", ["mosquitto", "amqtt"])
def test_the_demo_writes_the_same_traces_as_simulate(rig, cli, tmp_path, broker):
    choice = ["--embedded"] if broker == "amqtt" else program("mosquitto") and []
    output = rig.freshgate("demo", *choice, "--slots", 1500, "--seed", 3, "--out", "run").ends()
    for words in (broker, "confidence interval", "theory", "7.627", "greedy", "7.260", "Traces and summary: run"):
        assert words in output
    assert (tmp_path / "run/report.html").stat().st_size > 50_000
    cli("simulate", "--slots", 1500, "--seed", 3, "--out", "twin")
    same_traces("run", "twin")
    obeys_the_rules(joined("run"))
    greedy = cli.json("simulate", "--slots", 1500, "--seed", 3, "--policy", "greedy")["mean_on_demand_aoi"]
    assert json.loads((tmp_path / "run/summary.json").read_text())["greedy_same_draws"] == greedy


def test_a_lossy_fleet_on_a_budget_through_a_broker_equals_simulate(rig, cli):
    flags = ("--sensors", 12, "--budget", 2, "--harvest-rate", "0.05,0.2", "--command-loss", 0.2, "--update-loss", 0.1)
    summary = rig.freshgate("demo", *flags, "--slots", 200, "--out", "run", "--json").result()
    assert (summary["max_commands_per_slot"], summary["bound_kind"]) == (2, "relaxed")
    cli("simulate", *flags, "--slots", 200, "--out", "twin")
    same_traces("run", "twin")


def test_a_measured_day_with_the_adaptive_policy_through_a_broker_equals_simulate(rig, cli, tmp_path):
    rows = [f"6/1/2023,{m // 60:02}:{m % 60:02},{max(900 - abs(m - 720) * 2.2, -0.4):.2f}" for m in range(1440)]
    (tmp_path / "sun.txt").write_text("DATE (MM/DD/YYYY),MST,Global [W/m^2]\n" + "\n".join(rows))
    flags = ("--harvest-trace", "sun.txt", "--slot-length", "1min", "--battery", 20, "--policy", "adaptive")
    assert rig.freshgate("demo", *flags, "--lockstep", "--out", "run", "--json").result()["slots"] == 1440
    cli("simulate", "--config", "run/summary.json", "--out", "twin")
    same_traces("run", "twin")
    assert "lower_bound" not in json.loads((tmp_path / "run/summary.json").read_text())


@pytest.mark.parametrize("role", ["sensor", "broker"])
def test_the_demo_says_which_process_died_and_leaves_none(rig, tmp_path, role):
    demo = rig.freshgate("demo", "--slots", 10**7, "--out", "run")
    children = children_once_running(demo, tmp_path)
    next(c for c in children if (role in c.cmdline() if role == "sensor" else "freshgate" not in c.cmdline())).kill()
    assert f"the {role} process died: SIGKILL" in demo.ends(1)
    assert not any(child.is_running() for child in children)


def test_ctrl_c_ends_the_demo_with_its_result_so_far(rig, tmp_path):
    demo = rig.freshgate("demo", "--slots", 10**7, "--out", "run", "--json")
    children = children_once_running(demo, tmp_path)
    assert demo.signal(signal.SIGINT).result()["slots"] == len(joined("run"))
    assert len(children) == 4
    assert not any(child.is_running() for child in children)


def test_the_demo_on_the_clock_through_a_given_broker(rig, cli):
    assert "connection refused" in cli.error("demo", "--broker", rig.url, "--out", "run", code=1)
    rig.broker()
    flags = ("--broker", rig.url, "--root", "lab/one", "--slot-length", "50ms", "--slots", 30, "--json")
    summary = rig.freshgate("demo", *flags, "--out", "run").result()
    assert (summary["slots"], summary["settings"]["lockstep"]) == (30, False)
    assert summary["replies"] > 0


def test_the_live_demo_shows_three_emulated_firmwares_and_leaves_them_out_of_its_means(rig):
    demo = rig.freshgate("demo", "--live", "--out", "run", "--json", env={"BROWSER": "true"})
    url = address(demo)

    def guest(name):
        return json.loads(fetch(f"{url}sensor/{name}")[1])

    for name in ("pond", "gate", "cellar"):
        wait_for(lambda name=name: guest(name)["value"] is not None, demo.output)
        assert guest(name)["problem"] is None
    children = psutil.Process(demo.process.pid).children()
    summary, rows = demo.signal().result(), pd.read_csv("run/gateway.csv")
    assert (summary["sensor_count"], rows["sensor"].nunique()) == (8, 8)
    assert summary["mean_on_demand_aoi"] == pytest.approx(rows["on_demand_aoi"].mean())
    assert not any(child.is_running() for child in children)
