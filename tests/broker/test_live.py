"""The live view, metrics, status and Home Assistant."""

import json
import re
import socket
import subprocess
import urllib.error
import urllib.request
from pathlib import Path

import jinja2
import pytest

import freshgate
from tests.support.rig import program, wait_for

MARKUP = '<img src=x onerror="document.title=1"><b>hot</b>'


def address(process):
    return re.search(r"live view at (http://127\.0\.0\.1:\d+/)", process.says("live view at").output())[1]


def fetch(url, **options):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            urllib.request.Request(url, **options)
        ) as page:
            return page.status, page.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def report_value(peer, sensor, value):
    slot = peer.next("freshgate/slot")
    update = {"v": 1, "run": slot["run"], "slot": slot["slot"], "value": value, "time": 1.7e9, "battery": 2}
    peer.send(f"freshgate/sensor/{sensor}/update", update)


def text(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


def test_the_page_with_ten_thousand_sensors_and_markup_in_a_value(rig, browser):
    rig.broker()
    gateway = rig.gateway("--sensors", 10_000, "--budget", 200, "--slot-length", "250ms", "--http", 0)
    browser.get(address(gateway))
    wait_for(lambda: text(browser, "#range") == ["1–50 of 10,000"])
    assert "relaxed bound" in text(browser, "#bound")[0]
    assert "budget of 200" in text(browser, "#budget")[0]
    browser.find_element("id", "next").click()
    wait_for(lambda: text(browser, "td")[0] == "sensor-51")
    browser.find_element("id", "search").send_keys("sensor-9876")
    wait_for(lambda: text(browser, "td.value") == ["–"])
    report_value(rig.peer("freshgate/slot"), "sensor-9876", MARKUP)
    wait_for(lambda: text(browser, "td.value") == [MARKUP])
    assert (text(browser, "td img, td b"), browser.title) == ([], "Freshgate live")
    assert browser.get_log("browser") == []
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(url.startswith(browser.current_url) for url in loaded)
    gateway.signal().ends()
    wait_for(lambda: text(browser, "#state") == ["the gateway does not answer"])


def test_demo_live_opens_a_solar_fleet(rig, browser):
    Path("opener").write_text('#!/bin/sh\necho "$1" > opened\n')
    Path("opener").chmod(0o755)
    demo = rig.freshgate("demo", "--live", "--out", "run", env={"BROWSER": str(Path("opener").absolute())})
    url = address(demo)
    wait_for(lambda: Path("opened").exists() and Path("opened").read_text().strip() == url)
    browser.get(url)
    wait_for(lambda: len(values := text(browser, "td.value")) == 12 and "–" not in values)
    assert "adaptive policy" in text(browser, "#about")[0]
    assert "measured, adaptive" in demo.signal().ends()


def test_state_health_and_status(rig, cli):
    broker = rig.broker()
    url = address(rig.gateway("--sensors", 1200, "--http", 0))
    wait_for(lambda: fetch(f"{url}healthz") == (200, "ok\n"))
    report_value(rig.peer("freshgate/slot"), "sensor-1100", {"door": "open"})
    wait_for(lambda: json.loads(fetch(f"{url}state.json?sort=aoi&limit=1")[1])["sensors"][0]["id"] == "sensor-1")
    wait_for(lambda: "door" in fetch(f"{url}state.json?q=1100")[1])
    for state in (json.loads(fetch(f"{url}state.json")[1]), cli.json("status", "--broker", rig.url)):
        assert [row["id"] for row in state["sensors"]] == [f"sensor-{n}" for n in range(1, 1201)]
        assert state["sensors"][1099]["value"] == {"door": "open"}
    assert fetch(url, method="POST")[0] == 501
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
    assert len([line for line in metrics.splitlines() if not line.startswith("#")]) < 40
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
    assert slots == sorted(set(slots))
    assert fetch(f"{url}healthz")[0] == 200
    for connection in stuck:
        connection.close()


@pytest.mark.parametrize("root", ["freshgate", "site/roof"])
def test_home_assistant_discovery(rig, root):
    rig.broker()
    home = rig.peer("homeassistant/+/+/+/config")
    states = rig.peer(f"{root}/sensor/+/state")
    rig.daemon("sensor", "--root", root, "--harvest-rate", 1).says("connected")
    rig.gateway("--root", root, "--harvest-rate", 1, "--policy", "greedy", "--home-assistant")
    announced = [home.heard.get(timeout=60) for _ in range(4)]
    assert all(re.fullmatch(r"homeassistant/(sensor|button)/[\w-]+/[\w-]+/config", topic) for topic, _ in announced)
    value, age, battery, button = configs = [json.loads(payload) for _, payload in announced]
    assert len({config["unique_id"] for config in configs}) == 4
    assert len({config["device"]["identifiers"][0] for config in configs}) == 1
    assert [(c["device_class"], c["unit_of_measurement"]) for c in (age, battery)] == [
        ("duration", "s"),
        ("battery", "%"),
    ]
    assert rig.peer(value["availability_topic"]).next() == "online"

    def shown(state):
        return [jinja2.Template(config["value_template"]).render(value_json=state) for config in (value, age, battery)]

    assert shown(states.next())[:2] == ["None", "None"]  # which Home Assistant shows as unknown

    def pressed():
        home.send(button["command_topic"], button["payload_press"].encode())
        return next((state for _, payload in states.drain() if (state := json.loads(payload))["value"]), None)

    reading, seconds, percent = map(float, shown(wait_for(pressed)))
    assert 15 < reading < 27
    assert 0 <= seconds < 5
    assert 0 <= percent <= 100
    home.send("homeassistant/status", b"online")
    assert [home.heard.get(timeout=60) for _ in range(4)] == announced
