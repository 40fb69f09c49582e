"""The page in Chromium, as its owner uses it."""

import os
import re
from pathlib import Path

from selenium.webdriver import ActionChains, Keys

from tests.support.rig import wait_for

MARKUP = '<img src=x onerror="document.title=1"><b>hot</b>'
RESEARCHERS_WORDS = re.compile(r"\b(?:[Ss]lots?|AoI|[Bb]eliefs?|Δmax|B)\b")
HEIGHT = 800
MOST_TABS = 120  # more stops than a page of 48 devices has
DARKEST_LIGHT = 60  # of 255, for a background's brightest channel
PATIENCE_S = 20  # many refreshes, and several reports of a hurried emulator

_SHOWN = "[...document.querySelectorAll(arguments[0])].filter(node => node.checkVisibility())"
_LABEL = "(node.getAttribute('aria-label') ?? node.textContent).trim()"


class Page:
    def __init__(self, browser, width, scheme):
        self.browser, self.width, self.scheme = browser, width, scheme
        browser.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
        screen = {"width": width, "height": HEIGHT, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        theme = {"name": "prefers-color-scheme", "value": scheme}
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [theme]})

    def texts(self, selector):
        """Of those elements that are shown."""
        return self.browser.execute_script(f"return {_SHOWN}.map(node => node.textContent)", selector)

    def until(self, condition):
        return wait_for(condition, lambda: f"a change in:\n{self.words()}", PATIENCE_S)

    def words(self):
        return self.browser.execute_script("return document.body.innerText")

    def says(self, text, within="body"):
        script = f"return {_SHOWN}.some(node => node.innerText.includes(arguments[1]))"
        self.until(lambda: self.browser.execute_script(script, within, text))

    def control(self, label):
        """The link, button or choice whose label starts so, once it is shown."""
        script = f"return {_SHOWN}.find(node => {_LABEL}.startsWith(arguments[1]))"
        scope = "dialog[open]" if self.texts("dialog[open]") else "body"
        return self.until(lambda: self.browser.execute_script(script, f"{scope} :is(a, button, summary, label)", label))

    def click(self, label):
        self.control(label).click()

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def focused(self):
        return self.browser.switch_to.active_element

    def enter(self, label):
        """Reaches a control by the Tab key alone, and presses Enter. A label stands for its field."""
        self.tab_to(label)
        self.press(Keys.ENTER)

    def tab_to(self, label):
        wanted = self.browser.execute_script("return arguments[0].control ?? arguments[0]", self.control(label))
        for _ in range(MOST_TABS):
            if self.focused() == wanted:
                return
            self.press(Keys.TAB)
        raise AssertionError(f"the Tab key does not reach {label!r}")

    def refreshes(self):
        """Waits until the page has asked the gateway again, and drawn the answer."""
        self.browser.execute_script("performance.clearResourceTimings()")
        script = (
            "return performance.getEntriesByType('resource').filter(entry => entry.name.includes('session')).length"
        )
        self.until(lambda: self.browser.execute_script(script) >= 2)

    def looks_right(self, name):
        """It fits, has its theme, and has run and loaded nothing from outside. PAGE_PICTURES=DIR keeps a picture."""
        run = self.browser.execute_script
        if folder := os.environ.get("PAGE_PICTURES"):
            self.save(Path(folder) / f"{name}-{self.width}-{self.scheme}.png")
        assert run("return document.documentElement.scrollWidth") <= self.width
        assert not run(f"return {_SHOWN}.some(node => node.scrollWidth > node.clientWidth)", ".segments, .card, dialog")
        ground = re.findall(r"\d+", run("return getComputedStyle(document.body).backgroundColor"))
        assert (max(map(int, ground[:3])) < DARKEST_LIGHT) == (self.scheme == "dark")
        assert (run("return document.querySelectorAll('img, b').length"), self.browser.title) == (0, "Freshgate")
        loaded = run("return performance.getEntriesByType('resource').map(entry => entry.name)")
        assert all(url.startswith(run("return location.origin")) for url in loaded)
        assert [line for line in self.browser.get_log("browser") if line["source"] != "network"] == []
        assert not re.search(r"\b(?:undefined|null|NaN)\b", " ".join(self.texts("h1, h2, h3, p, dd, small, text")))

    def save(self, path):
        height = self.browser.execute_script("return document.documentElement.scrollHeight")
        whole = HEIGHT if self.texts("dialog[open]") else min(height, 3 * HEIGHT)
        screen = {"width": self.width, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen | {"height": whole})
        self.browser.save_screenshot(path)
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen | {"height": HEIGHT})
