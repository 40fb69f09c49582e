"""The live page in Chromium."""

import json
from pathlib import Path

import pytest
from selenium.webdriver import ActionChains, Keys

from tests.support.rig import wait_for
from tests.support.web import address

MARKUP = '<img src=x onerror="document.title=1"><b>hot</b>'
SITE = f"""
[[sensor]]
id = "many"
count = 9996
[[sensor]]
id = "fine"
name = '{MARKUP}'
unit = "<b>°C</b>"
state_topic = "fine"
[[sensor]]
id = "broken"
state_topic = "broken"
value_template = "{{{{ value | float }}}}"
[[sensor]]
id = "flat"
state_topic = "flat"
battery = 100
battery_template = "2"
[[sensor]]
id = "late"
state_topic = "late"
interval = 1
"""


def text(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


def is_dark(browser):
    colour = browser.execute_script("return getComputedStyle(document.body).backgroundColor")
    return max(json.loads(f"[{colour.partition('(')[2][:-1]}]")[:3]) < 60


@pytest.mark.parametrize(("width", "scheme"), [(375, "dark"), (1200, "light")])
def test_ten_thousand_sensors_with_markup_by_keyboard(rig, browser, cli, width, scheme):
    Path("site.toml").write_text(SITE)
    rig.broker()
    gateway = rig.gateway("--config", "site.toml", "--max-aoi", 500, "--slot-length", "250ms", "--http", 0)
    device = rig.peer()
    for topic, payload in {"fine": MARKUP * 9, "broken": MARKUP, "flat": "3", "late": "4"}.items():
        device.send(topic, payload.encode())
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.execute_cdp_cmd(
        "Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    )
    browser.get(address(gateway))

    wait_for(lambda: text(browser, ".name")[:4] == ["broken", "late", "flat", "many-1"])
    reasons = text(browser, ".reason")[:4]
    assert [reason.split(":")[0] for reason in reasons] == ["Unreadable", "Overdue", "Flat", "Never heard."]
    assert text(browser, ".message") == [f"Last message: {MARKUP}"]
    assert text(browser, "#range") == ["1–48 of 10,000"]
    assert is_dark(browser) == (scheme == "dark")
    assert not browser.find_element("id", "model").is_displayed()

    def press(*keys):
        ActionChains(browser).send_keys(*keys).perform()

    press(Keys.TAB, Keys.TAB, Keys.TAB, Keys.ENTER, Keys.TAB, Keys.TAB, Keys.ENTER)
    wait_for(lambda: text(browser, "#range") == ["49–96 of 10,000"] and len(text(browser, ".belief")) == 48)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    browser.find_element("id", "search").send_keys("hot")
    wait_for(lambda: text(browser, ".name") == [MARKUP])
    assert text(browser, ".value")[0].startswith(MARKUP)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert (text(browser, "img, b"), browser.title, browser.get_log("browser")) == ([], "Freshgate live", [])
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(url.startswith(browser.current_url) for url in loaded)

    assert reasons[0] in cli("status", "--broker", rig.url).stdout
    gateway.signal().ends()
    wait_for(lambda: text(browser, "#state") == ["the gateway does not answer"])


def test_demo_live_opens_a_mixed_fleet_with_one_in_trouble(rig, browser):
    Path("opener").write_text('#!/bin/sh\necho "$1" > opened\n')
    Path("opener").chmod(0o755)
    demo = rig.freshgate("demo", "--live", "--out", "run", env={"BROWSER": str(Path("opener").absolute())})
    url = address(demo)
    wait_for(lambda: Path("opened").exists() and Path("opened").read_text().strip() == url)
    browser.get(url)
    wait_for(lambda: text(browser, ".attention .name") == ["Shed"] and "–" not in text(browser, ".value"))
    assert set(text(browser, "h2 small")) == {"listens", "sleeps", "pushes"}
    assert text(browser, ".history")
    assert "measured, adaptive" in demo.signal().ends()
