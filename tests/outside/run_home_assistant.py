"""Runs in Home Assistant's own environment: python run_home_assistant.py FOLDER PORT

It starts the real core with its MQTT integration, keeps every entity's state in FOLDER/states.json, and presses the
button or toggles the switch that FOLDER/press names.
"""

import asyncio
import json
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component


async def start(folder, port):
    (folder / "configuration.yaml").write_text("mqtt:\n")
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update({"http", "file_upload"})  # only the web interface's forms need these
    assert await async_setup_component(hass, "mqtt", {})
    form = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    answers = {"broker": "127.0.0.1", "port": port}
    if "other_settings" in form["data_schema"].schema:  # newer releases ask for these too
        answers["other_settings"] = {"set_client_cert": False, "set_ca_cert": "off"}
    await hass.config_entries.flow.async_configure(form["flow_id"], answers)
    await hass.async_start()
    return hass


async def main(folder, port):
    hass, press = await start(folder, port), folder / "press"
    print("Home Assistant is running", flush=True)
    while True:
        states = {state.entity_id: {"state": state.state, **state.attributes} for state in hass.states.async_all()}
        (folder / "draft").write_text(json.dumps(states))
        (folder / "draft").replace(folder / "states.json")
        if press.exists() and (button := press.read_text()):
            press.unlink()
            domain = button.partition(".")[0]
            service = "press" if domain == "button" else "toggle"
            await hass.services.async_call(domain, service, {"entity_id": button}, blocking=True)
        await asyncio.sleep(0.05)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2])))
