"""The emulated firmwares that join `demo --live`, each as a process of its own.

They are there to be seen. No user asks for them, and the demo's traces and means leave them out.
"""

from typing import Any, NamedTuple

from shared.config.settings import Settings

MOST_AGE_S = 600.0
SLEEPS = {"mode": "sleep", "min_sleep": "30s", "max_sleep": "60s"}  # short enough to watch
SHELLY_PERIOD_S = 60.0  # a real one's is two hours


class Guest(NamedTuple):
    table: dict[str, Any]  # for the gateway
    flags: tuple[str, ...] = ()  # for `sensor`, besides the family and the ID

    @property
    def arguments(self) -> tuple[str, ...]:
        return ("--device", self.table["device"], "--id", self.table["id"], *self.flags)


def guests_of(settings: Settings) -> list[Guest]:
    """None on an owner's broker, where their topics and announcements would mix with those of real devices."""
    if settings.lockstep or "broker" in settings.given:
        return []
    common = {"unit": "°C", "watch": False, "max_aoi": max(round(MOST_AGE_S / settings.slot_length), 2)}
    solar = common | SLEEPS | {"chemistry": "lipo", "policy": "adaptive"}
    a0 = {"battery_template": "{{ value_json.ANALOG.A0 }}", "battery_scale": "volts:700:980"}
    pushing = common | {"mode": "push", "interval": max(round(SHELLY_PERIOD_S / settings.slot_length), 1)}
    return [
        Guest({"id": "pond", "name": "Pond (Tasmota)", "device": "tasmota", **solar, **a0}),
        Guest({"id": "gate", "name": "Gate (ESPHome)", "device": "esphome", **solar}),
        Guest(
            {"id": "cellar", "name": "Cellar (Shelly)", "device": "shelly-gen2", **pushing},
            ("--sleep", f"{SHELLY_PERIOD_S:g}"),
        ),
    ]


def without_guests(summary: dict[str, Any], sensors: int) -> dict[str, Any]:
    """The gateway's means are over all of its devices. These are over the `sensors` that have users."""
    scale = summary["sensor_count"] / sensors
    means = {name: summary[name] * scale for name in ("mean_on_demand_aoi", "mean_cost")}
    lists = ("confidence_interval", "cost_interval", "cost_by_batch")
    scaled = {name: [each * scale for each in summary[name]] for name in lists if summary[name]}
    return summary | means | scaled | {"sensor_count": sensors}
