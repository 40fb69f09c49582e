"""Physical nodes as processes, around a real broker."""

from pathlib import Path

import numpy as np
import pandas as pd


def test_the_demo_obeys_the_gateway_and_sets_the_usual_rule_beside_it(rig):
    flags = ("--chemistry", "li-ion", "--sensors", 2, "--days", 1, "--no-watch", "--battery-capacity", "500mAh")
    summary = rig.freshgate("demo", *flags, "--out", "run", "--json").result()
    told = pd.read_csv("run/gateway.csv").dropna(subset="sleep")
    for sensor, wakings in pd.read_csv("run/wakings.csv").groupby("sensor"):
        assert np.diff(wakings.seconds).tolist() == (300 * told.sleep[told.sensor == sensor]).tolist()[:-1]
    assert summary["reports"] == summary["updates"] > 40
    assert summary["requests"] > 100
    assert summary["usual_rule"]["reports"] > 40
    assert "usual rule" in Path("run/report.html").read_text()


def test_a_node_on_the_clock_sleeps_as_it_is_told(rig):
    rig.broker()
    sensor = rig.daemon("sensor", "--chemistry", "lipo", "--slots", 40, "--out", "run").says("connected to")
    rig.gateway("--chemistry", "lipo", "--mode", "sleep", "--min-sleep", "400ms", "--max-sleep", "400ms")
    assert sensor.result()["updates_sent"] >= 2
    wakings = pd.read_csv("run/wakings.csv")
    assert np.diff(wakings.seconds).min() > 0.39
    assert wakings.volts.between(3.7, 4.2).all()
