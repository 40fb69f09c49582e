"""A sleeping device that speaks its own topics, and a gateway for it."""

from tests.support.world import Driver

SHED = {
    "id": "shed",
    "mode": "sleep",
    "battery": 10,
    "state_topic": "shed",
    "value_template": "{{ value_json.t }}",
    "battery_template": "{{ value_json.b }}",
    "battery_scale": "percent",
    "command_topic": "shed/sleep",
    "command_template": "{{ sleep_s }}",
}


def shed(settings=None, **keys):
    table = {key: value for key, value in (SHED | keys).items() if value is not None}
    driver = Driver(sensor=[table], slot_length=60, **(settings or {}))
    driver.tick()
    return driver
