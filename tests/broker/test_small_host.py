"""The install without the research packages. They are hidden, unless SMALL_INSTALL names a real such install."""

import json
import os
import re
import signal
import sys
import time
import tomllib
from pathlib import Path

import pytest

from shared.missing_packages import LEFT_OUT
from tests.support.rig import ROOT, wait_for
from tests.support.web import address, fetch

HIDE = f"""
import sys
from importlib.machinery import PathFinder

class Without(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        if name not in {tuple(LEFT_OUT)}:
            return super().find_spec(name, path, target)
        with open("wanted", "a") as file:
            print(name, file=file)

sys.meta_path[sys.meta_path.index(PathFinder)] = Without
"""
SLEEPER = '[[sensor]]\nid = "modelled"\nmode = "sleep"\n'


@pytest.fixture
def small(rig, tmp_path):
    """Starts a command. It and its children note in the file `wanted` each hidden package that they ask for."""
    Path("hide").mkdir()
    Path("hide/sitecustomize.py").write_text(HIDE)
    command, path = [sys.executable, "-m", "freshgate"], f"{tmp_path / 'hide'}{os.pathsep}{ROOT}"
    if install := os.environ.get("SMALL_INSTALL"):
        command, path = [f"{install}/bin/freshgate"], ""
    env = {"PYTHONPATH": path, "FRESHGATE_BROKER": rig.url}
    return lambda *arguments: rig.run(*command, *arguments, env=env, name=arguments[0])


def test_the_requirements_are_the_packages_less_those_left_out():
    everything = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    by_name = {re.match(r"[\w-]+", line)[0]: line for line in everything}
    listed = [line for line in (ROOT / "requirements-small.txt").read_text().splitlines() if not line.startswith("#")]
    assert listed == [line for name, line in by_name.items() if name not in LEFT_OUT]
    assert {"scipy", "pandas", "matplotlib", "amqtt"} <= LEFT_OUT.keys() <= by_name.keys()


def write_every_preset():
    tables = []
    for preset in (ROOT / "shared/config/presets").glob("*.toml"):
        table = (ROOT / "examples/devices" / preset.name).read_text().partition("[[sensor]]")[2]
        tables.append("[[sensor]]" + re.sub(r'(?m)^id = ".*"', f'id = "{preset.stem}"', table))
    Path("site.toml").write_text('location = "52.3, 4.8"\n' + "".join(tables))
    return len(tables)


def send(url, method, body):
    status, text = fetch(
        url, method=method, data=json.dumps(body).encode(), headers={"Content-Type": "application/json"}
    )
    assert status < 300, text
    return json.loads(text)


def test_real_devices_need_none_of_the_research_packages(rig, small):
    rig.mosquitto()
    presets = write_every_preset()
    gateway = small("gateway", "--config", "site.toml", "--http-control", "--http", 0, "--home-assistant")
    url = address(gateway.says("serving"))
    peer, days = rig.peer(), [time.time() + 86400 * day for day in range(3)]
    peer.send("freshgate/forecast", json.dumps({"time": days, "value": [5, 1, 2]}).encode())
    report = {"AM2301": {"Temperature": 4.5}, "ANALOG": {"A0": 900}}
    peer.send("tele/shed/SENSOR", json.dumps(report).encode())
    wait_for(lambda: json.loads(fetch(f"{url}sensor/tasmota")[1])["sleep_s"])

    rig.daemon("sensor", "--device", "esphome", "--id", "pond", "--discovery", "--hurry", "200ms")
    (found,) = wait_for(lambda: json.loads(fetch(f"{url}api/found?q=pond")[1])["devices"])
    device = f"{url}api/device/{send(f'{url}api/found', 'POST', {'key': found['key']})['id']}"
    method = json.loads(fetch(device)[1])["choices"]["sleep_method"][-1]["value"]
    send(device, "PUT", {"sleep_method": method, "chemistry": "lipo"})
    wait_for(lambda: json.loads(fetch(device)[1])["sensor"]["sleep_s"])
    assert [fetch(page)[0] for page in (url, f"{url}metrics", f"{url}healthz", f"{device}/history")] == [200] * 4

    rejected = json.loads(fetch(f"{url}state.json")[1])["rejected"]
    if rejected.pop("retained", 0):  # the pond may report before it is added
        gateway.says("report of pond: a retained reading without a time")
    assert rejected == {}
    assert f"{presets + 1} devices" in small("status").ends()
    assert "4.5" in small("get", "tasmota").ends()
    assert "observe" in small("set", "tasmota", "observe").ends()
    assert "pond" in small("discover").ends()
    assert "[[sensor]]" in small("listen", "pond/#", "--count", 4).ends()
    assert "gateway" in small("--help").ends()
    gateway.signal().ends()
    assert not Path("wanted").exists(), Path("wanted").read_text()


@pytest.mark.parametrize(
    "command", ["broker --embedded --port 0", "solve --mode sleep", "inspect sun.csv", "gateway --config sleeper.toml"]
)
def test_a_command_that_needs_more_says_what_to_install(small, command):
    Path("sun.csv").write_text("time,power\n0,1\n60,2\n")
    Path("sleeper.toml").write_text(SLEEPER)
    (line,) = small(*command.split()).ends(2).splitlines()
    assert re.fullmatch(r"Error: this needs \w+ \(for .*\), which is not installed; .* -m pip install \.", line)


def test_a_reload_that_needs_more_says_so_and_the_gateway_goes_on(rig, small):
    rig.mosquitto()
    write_every_preset()
    gateway = small("gateway", "--config", "site.toml").says("serving")
    Path("site.toml").write_text(SLEEPER)
    gateway.signal(signal.SIGHUP).says("the old one stays: this needs scipy").signal().ends()
