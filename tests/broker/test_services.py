"""What the systemd unit and the container files start, run without systemd or Docker, on loopback."""

import json
import re
import subprocess
import sys
from pathlib import Path

import yaml

from testbed.running.broker import claim_port, is_listening
from tests.broker.test_install import SHIPPED
from tests.support.rig import ROOT, program, wait_for
from tests.support.web import address, fetch

DOCKERFILE = (ROOT / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
PASSWORD = "two words"


def test_the_unit_starts_an_empty_site_once_the_clock_is_set(rig):
    unit = (ROOT / "examples/systemd/freshgate-gateway.service").read_text()
    assert all(re.search(rf"(?m)^{key}=.*time-sync\.target", unit) for key in ("Wants", "After"))
    Path("state").mkdir()
    _, *arguments = re.search(r"(?m)^ExecStart=(.*)", unit)[1].replace("${STATE_DIRECTORY}", "state").split()
    rig.broker()
    gateway = rig.freshgate(*arguments, env={"FRESHGATE_BROKER": rig.url, "FRESHGATE_HTTP": "0"}).says("serving")
    assert json.loads(fetch(f"{address(gateway)}state.json")[1])["sensors"] == []
    assert Path("state/gateway.db").exists()


def test_an_image_is_built_from_the_wheels_sources_alone():
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in lines
    assert {line[1:] for line in lines if line.startswith("!")} == {*SHIPPED.split(), "requirements-small.txt"}


def start_broker(rig):
    """With the container's paths moved into the test's folder."""
    moves = {"/tmp/": "./", "/mosquitto/config/": "./", "/mosquitto/data/": "./"}
    moves["listener 1883"] = f"user root\nlistener {rig.port} 127.0.0.1"  # only root heeds `user`
    moves["exec mosquitto"] = f"exec {program('mosquitto')}"
    for source in (ROOT / "examples/container").iterdir():
        text = re.sub("|".join(moves), lambda match: moves[match[0]], source.read_text())
        Path(source.name).write_text(text)
    shell, script = SERVICES["broker"]["entrypoint"]
    broker = rig.run(shell, Path(script).name, env={"MQTT_PASSWORD": PASSWORD})
    wait_for(lambda: is_listening(rig.port), broker.output)
    return broker


def test_the_containers_commands_need_logins_and_tell_their_health(rig):
    env = {name: re.sub(r"\$\{.*\}", PASSWORD, value) for name, value in SERVICES["gateway"]["environment"].items()}
    env |= {"FRESHGATE_BROKER": rig.url, "FRESHGATE_HTTP": str(claim_port())}
    check, command = (json.loads(found) for found in re.findall(r"CMD (\[.*\])", DOCKERFILE))

    def is_healthy():
        return subprocess.run([sys.executable, *check[1:]], env=env, capture_output=True).returncode == 0

    assert not is_healthy()
    broker, gateway = start_broker(rig), rig.freshgate(*command, env=env)
    wait_for(is_healthy, gateway.output)
    assert fetch(f"{address(gateway)}state.json")[0] == 401
    stranger = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(rig.port), "-t", "any", "-n"]
    assert "not authorised" in subprocess.run(stranger, capture_output=True, text=True).stderr
    broker.signal().ends()
    wait_for(lambda: not is_healthy())
