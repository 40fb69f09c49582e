"""What a gateway shows to plain consumers: states, HTTP, metrics and status."""

import json
import re
import socket
import subprocess

import pytest

import freshgate
from tests.support.rig import ROOT, program, wait_for
from tests.support.web import address, fetch


def report_value(peer, sensor, value):
    peer.send(f"freshgate/sensor/{sensor}/update", {"v": 1, "value": value, "battery": 2})


def test_state_health_and_status(rig, cli):
    broker = rig.broker()
    url = address(rig.gateway("--sensors", 1200, "--http", 0))
    wait_for(lambda: fetch(f"{url}healthz") == (200, "ok\n"))
    report_value(rig.peer(), "sensor-1100", {"door": "open"})
    wait_for(lambda: json.loads(fetch(f"{url}state.json?sort=aoi&limit=1")[1])["sensors"][0]["id"] == "sensor-1")
    wait_for(lambda: "door" in fetch(f"{url}state.json?q=1100")[1])
    for state in (json.loads(fetch(f"{url}state.json")[1]), cli.json("status", "--broker", rig.url)):
        assert [row["id"] for row in state["sensors"]] == [f"sensor-{n}" for n in range(1, 1201)]
        assert state["sensors"][1099]["value"] == {"door": "open"}
    assert fetch(url, method="POST")[0] == 404
    assert fetch(f"{url}state.json?limit=x")[0] == 400
    assert fetch(f"{url}../pyproject.toml")[0] == 404
    assert fetch(url, headers={"Host": "rebound.example"})[0] == 403
    port = url.rstrip("/").rpartition(":")[2]
    assert "Address already in use" in cli.error("gateway", "--broker", rig.url, "--http", port, code=1)
    broker.kill()
    wait_for(lambda: fetch(f"{url}healthz") == (503, "no broker\n"))


def test_metrics_pass_promtool_and_do_not_grow_with_the_fleet(rig):
    rig.broker()
    url, peer = address(rig.gateway("--sensors", 2000, "--budget", 50, "--http", 0)), rig.peer()
    for number in range(50):
        peer.send(f"freshgate/request/client{number}", {"v": 1, "id": 1, "sensor": f"unknown{number}"})
    wait_for(lambda: 'freshgate_rejected_messages_total{reason="unknown_sensor"} 50.0' in fetch(f"{url}metrics")[1])
    metrics = fetch(f"{url}metrics")[1]
    assert len([line for line in metrics.splitlines() if not line.startswith("#")]) < 50
    check = subprocess.run([program("promtool"), "check", "metrics"], input=metrics, text=True, capture_output=True)
    assert (check.returncode, check.stdout + check.stderr) == (0, "")


def test_browsers_that_never_read_hold_up_nothing(rig):
    rig.broker()
    url = address(rig.gateway("--sensors", 50_000, "--slot-length", "200ms", "--http", 0))
    stuck = [socket.create_connection(("127.0.0.1", int(url.rstrip("/").rpartition(":")[2]))) for _ in range(8)]
    for connection in stuck[:4]:
        connection.sendall(b"GET /state.json HTTP/1.0\r\n\r\n")
    with freshgate.Client(rig.url) as client:
        slots = [client.get().slot for _ in range(10)]
    assert slots == sorted(slots)
    assert fetch(f"{url}healthz")[0] == 200
    for connection in stuck:
        connection.close()


def test_watched_values_are_published_with_no_request(rig):
    rig.mosquitto()
    rig.daemon("sensor", "--harvest-rate", 1).says("connected")
    states = rig.peer("freshgate/sensor/sensor-1/state")
    rig.gateway("--harvest-rate", 1, "--watch", "--publish-state")
    states.next(where=lambda state: state["value"])
    place = ("-h", "127.0.0.1", "-p", rig.port, "-t", "freshgate/sensor/+/state")
    state = rig.run(program("mosquitto_sub"), *place, "-C", 1).result()
    assert 15 < state["value"] < 27
    assert state["time"] > 1.7e9
    assert 0 <= state["age"] < 5
    assert 0 <= state["battery"] <= 100


def test_the_page_does_not_wait_for_the_bound_of_a_large_battery(rig):
    rig.broker()
    url = address(rig.gateway("--policy", "adaptive", "--battery", 5000, "--http", 0))
    metrics = fetch(f"{url}metrics")[1]
    assert "freshgate_sensors 1" in metrics
    assert "lower_bound" not in metrics


def test_one_reading_over_http_and_a_post_only_where_it_is_allowed(rig):
    rig.broker()
    rig.daemon("sensor", "--harvest-rate", 1).says("connected")
    closed = address(rig.gateway("--http", 0, "--root", "closed"))
    assert "--http-requests" in fetch(f"{closed}sensor/sensor-1", method="POST")[1]
    gateway = rig.gateway("--harvest-rate", 1, "--http", 0, "--http-requests", "--client-rate", 2)
    url = f"{address(gateway)}sensor/sensor-1"
    for headers in ({"Origin": "https://other.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "cross-site"}):
        assert fetch(url, method="POST", headers=headers)[0] == 403
    assert json.loads(fetch(url)[1])["value"] is None
    assert [fetch(f"{url}0", method=method)[0] for method in ("GET", "POST")] == [404, 404]

    reply = wait_for(lambda: (answer := json.loads(fetch(url, method="POST")[1])).get("value") and answer)
    wait_for(lambda: json.loads(fetch(url)[1])["value"] == reply["value"])
    wait_for(lambda: fetch(url, method="POST")[0] == 429)


@pytest.mark.parametrize("flags", [("--sensors", 3), ("--sensors", 1500, "--metrics-sensors", 2000)])
def test_each_sensor_has_its_metrics(rig, flags):
    rig.broker()
    url = address(rig.gateway(*flags, "--mode", "push", "--http", 0))
    report_value(rig.peer(), "sensor-2", 21.5)
    wait_for(lambda: 'freshgate_sensor_value{sensor="sensor-2"} 21.5' in fetch(f"{url}metrics")[1])
    metrics = fetch(f"{url}metrics")[1]
    assert 'freshgate_sensor_age_seconds{sensor="sensor-2"}' in metrics
    assert 'freshgate_sensor_battery_percent{sensor="sensor-2"} 100.0' in metrics
    assert 'freshgate_sensor_problem{problem="never heard",sensor="sensor-1"} 1.0' in metrics
    subprocess.run([program("promtool"), "check", "metrics"], input=metrics, text=True, check=True)
    for name in set(re.findall(r"freshgate_\w+", (ROOT / "examples/prometheus/alerts.yml").read_text())):
        assert f"\n{name}" in metrics


def test_the_example_alerts_fire_when_they_should():
    tests = ROOT / "examples/prometheus/alerts.test.yml"
    done = subprocess.run([program("promtool"), "test", "rules", tests], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_weighted_bound_stands_beside_the_weighted_mean(rig, tmp_path):
    (tmp_path / "site.toml").write_text('[[sensor]]\nid = "a"\nweight = 9\nwatch = true\n[[sensor]]\nid = "b"')
    rig.broker()
    url = address(rig.gateway("--config", "site.toml", "--http", 0))
    wait_for(lambda: "freshgate_weighted_on_demand_aoi_slots 57.6" in fetch(f"{url}metrics")[1])
    assert "freshgate_mean_on_demand_aoi_slots 32.0" in fetch(f"{url}metrics")[1]
