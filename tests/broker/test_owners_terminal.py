"""What `status` and a gateway's last lines say to the owner of real devices, and to a researcher."""

import json
import re
import signal

from requester.status_table import gateway_lines
from tests.support.rig import ROOT, wait_for

SHED = ROOT / "examples/devices/tasmota.toml"
RESEARCH_WORDS = re.compile(r"aoi|slot|cost|null", re.IGNORECASE)


def gateway_of(rig, *flags):
    rig.broker()
    return rig.freshgate("gateway", "--broker", rig.url, *flags).says("serving")


def test_an_owner_sees_the_devices_first_and_no_research_figures(rig, cli):
    gateway = gateway_of(rig, "--config", SHED)
    unheard = cli("status", "--broker", rig.url).stdout
    assert unheard.startswith("device")
    assert "no value yet" in unheard
    assert unheard.splitlines()[-1] == "1 device; 1 needs attention. `freshgate status --all` shows every figure."
    assert not RESEARCH_WORDS.search(unheard)

    report = {"AM2301": {"Temperature": 4.5}, "ANALOG": {"A0": 900}}
    rig.peer().send("tele/shed/SENSOR", json.dumps(report).encode())
    wait_for(lambda: "4.5 °C" in cli("status", "--broker", rig.url).stdout)
    everything = cli("status", "--all", "--broker", rig.url).stdout
    assert everything.index("AoI") < everything.index("shed") < everything.index("missed slots")
    assert {"slots", "interval_warning", "sensors"} <= cli.json("status", "--broker", rig.url).keys()

    last_words = gateway.signal(signal.SIGINT).ends()
    assert "Stopped, with 1 device." in last_words
    assert not RESEARCH_WORDS.search(last_words)


def test_an_empty_site_says_so(rig, cli):
    gateway = gateway_of(rig, "--http-control", "--http", 0)
    assert cli("status", "--broker", rig.url).stdout.startswith("No devices yet.")
    assert not RESEARCH_WORDS.search(gateway.signal(signal.SIGINT).ends())


def test_a_researcher_keeps_the_figures(rig, cli):
    gateway = gateway_of(rig, "--sensors", 2)
    text = cli("status", "--broker", rig.url).stdout
    assert text.index("AoI") < text.index("sensor-2") < text.index("requested slots")
    assert "requested slots" in gateway.signal(signal.SIGINT).ends()


def test_an_owner_is_told_of_the_gateways_own_trouble():
    figures = {"failed_state_writes": 3, "failed_reloads": 0, "rejected": {"too_large": 2, "too_deep": 1}}
    assert list(gateway_lines(figures, []))[1:] == [
        "  ! Writes of the state file that failed: 3",
        "  ! Messages that could not be used: 3",
    ]
