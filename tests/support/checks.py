"""What must hold in any run, checked on its traces."""

import numpy as np
import pandas as pd


def joined(folder):
    gateway, sensor = (pd.read_csv(f"{folder}/{name}.csv") for name in ("gateway", "sensor"))
    assert len(gateway) == len(sensor) > 0
    return gateway.merge(sensor, on=["slot", "sensor"], validate="1:1")


def same_traces(one, other):
    for name in ("gateway.csv", "sensor.csv"):
        with open(f"{one}/{name}") as first, open(f"{other}/{name}") as second:
            rows = first.readlines()
            assert len(rows) > 1
            assert rows == second.readlines(), name


def obeys_the_rules(rows, battery=2, max_aoi=64, lossy=False):
    for _, run in rows.groupby("sensor"):
        now, updated = run.iloc[:-1], run["update"] == 1
        assert run.slot.tolist() == list(range(1, len(run) + 1))
        assert run.aoi_before.tolist() == [max_aoi, *now.aoi]
        assert (run.sent == run.commanded * (run.battery >= 1)).all()
        assert (run.commanded <= run.command).all() if lossy else (run.commanded == run.command).all()
        assert (run["update"] <= run.sent).all() if lossy else (run["update"] == run.sent).all()
        assert (run.battery_reported[updated] == run.battery[updated]).all()
        assert run.battery_reported[~updated].isna().all()
        assert run.battery.iloc[1:].tolist() == np.minimum(now.battery + now.harvested - now.sent, battery).tolist()
        assert (run.aoi == np.where(updated, 1, np.minimum(run.aoi_before + 1, max_aoi))).all()
        assert (run.on_demand_aoi == (run.requests > 0) * run.aoi).all()


def calibration_error(rows):
    """Over commands, by fifths of p_empty: the largest gap to the true share of empty batteries, in standard errors.

    A command settles the belief, so these are nearly independent trials.
    """
    asked = rows[rows.command == 1]
    errors = []
    for _, part in asked.groupby(pd.qcut(asked.p_empty.rank(method="first"), 5), observed=True):
        spread = np.sqrt((part.p_empty * (1 - part.p_empty)).sum() + 1)
        errors.append(abs((part.battery == 0).sum() - part.p_empty.sum()) / spread)
    return max(errors)
