"""The settings by topic, in the order in which help and the manual list them."""

from shared.config.settings import ACCESS, ANNOUNCING, DEMAND, FORECAST, HARVEST, HTTP, LOSS, MODEL, READING

GROUPS = {
    "The broker": (*ACCESS, "connect_timeout", "client_id", "timeout", "client_rate"),
    "The page": HTTP,
    "Home Assistant and dashboards": ANNOUNCING,
    "A device's sleep": (
        *("mode", "observe", "min_sleep", "max_sleep", "safe_sleep", "interval", "late_sleep", "watch", "busy_hours"),
    ),
    "A device's messages": ("expire_after", "encoding", "battery_scale", "commands", "update_delay"),
    "A real battery and its panel": (
        *("chemistry", "empty_voltage", "battery_capacity", "battery_voltage", "update_energy", "sleep_current"),
        *("panel_power", "panel_area", "panel_efficiency", "sun_hours", "location", "target_age"),
    ),
    "Forecasts": FORECAST,
    "The paper's model": (*MODEL, *LOSS, "leak_rate", "initial_battery", "reserve", "cost"),
    "The policy": ("policy", "policy_file", "belief_depth", "method", "compare", "bound"),
    "A fleet": ("sensor", "sensors", "budget", "users"),
    "A run": (
        *("slots", "days", "start_date", "slot_length", "day_length", "warm_up", "seed", "replicas"),
        *("out", "trace_sensors", "state", "lockstep", "lockstep_timeout", "clients"),
    ),
    "The harvest, requests and values": (*HARVEST, *DEMAND),
    "Reading a measured file": READING,
}


def group_of(name: str) -> str | None:
    """The first that lists it."""
    return next((title for title, names in GROUPS.items() if name in names), None)
