"""Every setting, once: its default, its reader and its help. Flags, environment and config files all come from here."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any
from zoneinfo import ZoneInfo

from shared import parsing as read
from shared.model.battery_scale import parse_scale
from shared.model.parameters import Model, parse_battery, parse_max_aoi
from shared.mqtt.address import DEFAULT_BROKER, broker_url

MAX_SENSORS = 1_000_000
POLICIES = ("optimal", "greedy", "oldest-first", "most-likely", "lossless", "adaptive", "exact-battery")
HARVEST_UNITS = ("W/m2", "lux", "uW", "mW", "W", "kW", "J", "mWh", "Wh", "kWh", "Wh/m2")


def _policy(value: Any) -> str:
    if isinstance(value, str) and re.fullmatch(r".+:[A-Za-z_]\w*", value):
        return value
    try:
        return read.choice(*POLICIES)(value)
    except ValueError:
        raise ValueError(f"must be one of {', '.join(POLICIES)}, or module:name, not {value!r}") from None


def _timezone(value: Any) -> str:
    try:
        return ZoneInfo(read.text(value)).key
    except (KeyError, ValueError, OSError):
        raise ValueError(f"must be a zone such as Europe/Helsinki or UTC, not {value!r}") from None


def _setting(default: Any, parse: Callable[[Any], Any], metavar: str, text: str, *, repeat: bool = False) -> Any:
    return field(default=default, metadata={"parse": parse, "metavar": metavar, "help": text, "repeat": repeat})


def _file(text: str, metavar: str = "FILE") -> Any:
    return _setting(None, read.path, metavar, text)


def _flag(text: str) -> Any:
    return _setting(False, read.switch, "", text)


@dataclass(frozen=True)
class Settings:
    """Times are in seconds, areas in m² and energies in joules."""

    harvest_rate: tuple[float, ...] = _setting(
        (0.08,), read.several(read.probability), "λ", "Units harvested a slot. A comma list cycles over the sensors."
    )
    request_rate: float = _setting(0.8, read.probability, "P", "Chance that a sensor is asked for in a slot.")
    battery: int = _setting(2, parse_battery, "B", "Battery size, in updates.")
    max_aoi: int = _setting(64, parse_max_aoi, "SLOTS", "Where the age stops counting.")
    command_loss: float = _setting(0.0, read.probability, "P", "Chance that the link drops a command.")
    update_loss: float = _setting(0.0, read.probability, "P", "Chance that the link drops an update.")

    policy: str = _setting("optimal", _policy, "NAME", f"{', '.join(POLICIES)} (simulate only), or module:name.")
    policy_file: str | None = _file("Use the table that `solve --out` wrote.")
    belief_depth: int | None = _setting(
        None, read.whole(1, 10**7), "M", "Steps the table looks past a command. By default deeper changes nothing."
    )
    method: str = _setting("fast", read.choice("fast", "rvia"), "fast|rvia", "The solver; rvia is Algorithm 1.")
    bound: bool = _flag("Also compute a lower bound on the cost.")

    sensor: tuple[str, ...] = _setting((), read.several(read.identifier), "ID", "A sensor's ID.", repeat=True)
    sensors: int | None = _setting(None, read.whole(1, MAX_SENSORS), "K", "A fleet: sensor-1 to sensor-K.")
    budget: int | None = _setting(None, read.whole(1, 10**9), "N", "The most commands in one slot.")
    commands: str = _setting(
        "slot", read.choice("slot", "msgpack", "json"), "FORM", "msgpack or json: also command on the sensor's topic."
    )
    battery_scale: str = _setting(
        "units", parse_scale, "SCALE", "How devices report the battery: units, percent or volts:EMPTY:FULL."
    )

    slots: int | None = _setting(None, read.whole(1, 10**12), "N", "Stop after this many slots.")
    seed: int = _setting(0, read.whole(0, 2**64 - 1), "N", "Every random stream derives from it.")
    slot_length: float = _setting(1.0, read.slot_length, "TIME", "Such as 50ms, 1s or 1min.")
    day_length: float = _setting(86400.0, read.duration, "TIME", "The day of the solar harvester and of learning.")
    lockstep: bool = _flag("Move on as soon as everyone has answered, instead of by the clock.")
    lockstep_timeout: float = _setting(30.0, read.duration, "TIME", "Give up on a silent peer in lock-step.")
    clients: int = _setting(1, read.whole(0, 1000), "N", "Request generators to wait for in lock-step.")
    replicas: int = _setting(1, read.whole(1, 100_000), "N", "Independent runs, on every core.")
    out: str | None = _file("Write the summary and traces here.", "DIR")
    trace_sensors: tuple[str, ...] = _setting(
        ("all",), read.several(read.identifier), "IDS", "Whose rows the traces hold: all, none or a comma list."
    )
    state: str | None = _file("Keep state in this SQLite file, and resume from it.")

    harvester: str = _setting(
        "bernoulli", read.choice("bernoulli", "solar", "markov"), "NAME", "bernoulli, solar or markov."
    )
    markov_on: float = _setting(200.0, read.positive, "SLOTS", "The markov harvester's mean time on.")
    markov_off: float = _setting(200.0, read.positive, "SLOTS", "The markov harvester's mean time off.")
    harvest_trace: str | None = _file("Measured irradiance, power, lux or energy.")
    harvest_column: str | None = _setting(None, read.text, "NAME", "The column or entity to harvest from.")
    harvest_unit: str | None = _setting(
        None, read.choice(*HARVEST_UNITS), "UNIT", f"If the header does not say: {', '.join(HARVEST_UNITS)}."
    )
    update_energy: float | None = _setting(None, read.energy, "JOULES", "Scale physically: one update's energy.")
    panel_area: float | None = _setting(None, read.area, "AREA", "Such as 25cm2, for irradiance and lux.")
    panel_efficiency: float = _setting(0.15, read.probability, "SHARE", "The share of the light that is stored.")
    request_trace: str | None = _file("Measured arrival times, or counts per interval.")
    request_column: str | None = _setting(None, read.text, "NAME", "The column of counts, or of arrival times.")
    value_trace: str | None = _file("The readings that the sensor reports.")
    value_column: str | None = _setting(None, read.text, "NAME", "The column or entity of the readings.")
    time_column: str | None = _setting(None, read.text, "NAME", "The traces' time column, if there are several.")
    date_order: str | None = _setting(None, read.choice("dmy", "mdy"), "dmy|mdy", "How to read 01/02/2024.")
    decimal: str | None = _setting(None, read.choice("point", "comma"), "point|comma", "How to read 1,234.")
    timezone: str | None = _setting(None, _timezone, "ZONE", "The zone of times that carry none.")

    broker: tuple[str, ...] = _setting(
        (DEFAULT_BROKER,), read.several(broker_url), "URL", "Give it again for each node of a cluster.", repeat=True
    )
    root: str = _setting("freshgate", read.topic_root, "TOPIC", "The prefix of every topic.")
    username: str | None = _setting(None, read.text, "NAME", "The password comes from FRESHGATE_PASSWORD or a file.")
    password_file: str | None = _file("A file that holds the password.")
    ca_file: str | None = _file("Trust this CA instead of the system's.")
    cert_file: str | None = _file("A client certificate.")
    key_file: str | None = _file("Its private key.")
    connect_timeout: float | None = _setting(
        None, read.duration, "TIME", "Give up after this long without a broker. By default, never."
    )
    client_id: str | None = _setting(None, read.identifier, "ID", "CLIENT in the request and reply topics.")
    users: int | None = _setting(None, read.whole(1, 10_000), "N", "Users to spread the requests over.")
    timeout: float | None = _setting(None, read.duration, "TIME", "Wait for a reply. By default 5s and two slots.")
    client_rate: float = _setting(2500.0, read.positive, "N", "Requests a second allowed to one client.")

    http: int | None = _setting(None, read.whole(0, 65535), "PORT", "Serve the live view; 0 picks a free port.")
    http_host: str = _setting("127.0.0.1", read.text, "ADDRESS", "Where the live view listens.")
    home_assistant: bool = _flag("Announce the sensors to Home Assistant.")
    discovery_prefix: str = _setting("homeassistant", read.topic_root, "TOPIC", "Home Assistant's discovery prefix.")

    groups: tuple[Mapping[str, Any], ...] = ()  # a config file's [[sensor]] tables
    given: frozenset[str] = frozenset()  # the settings that are not there by default

    @property
    def model(self) -> Model:
        """The model of a sensor that has no settings of its own."""
        return Model(
            self.harvest_rate[0], self.request_rate, self.battery, self.max_aoi, self.command_loss, self.update_loss
        )

    def record(self) -> dict[str, Any]:
        """The settings as a summary holds them, and as --config reads them back."""
        record = {name: getattr(self, name) for name in FIELDS}
        record = {name: list(value) if isinstance(value, tuple) else value for name, value in record.items()}
        if len(self.harvest_rate) == 1:
            record["harvest_rate"] = self.harvest_rate[0]
        if self.groups:
            record["sensor"] = [dict(group) for group in self.groups]
            record["select"] = list(self.sensor)
        return record


FIELDS = {item.name: item for item in fields(Settings) if item.metadata}

# What a [[sensor]] table may set.
SENSOR_KEYS: dict[str, Callable[[Any], Any]] = {
    "id": read.identifier,
    "count": read.whole(1, MAX_SENSORS),
    "weight": read.positive,
    "harvest_rate": read.probability,
    **{
        name: FIELDS[name].metadata["parse"]
        for name in ("request_rate", "battery", "max_aoi", "command_loss", "update_loss", "commands", "battery_scale")
    },
}

MODEL = ("harvest_rate", "request_rate", "battery", "max_aoi")
LOSS = ("command_loss", "update_loss")
POLICY = ("policy", "policy_file", "belief_depth", "method", "budget", "bound")
RUN = ("sensor", "sensors", "slots", "seed", "slot_length", "out")
READING = ("time_column", "date_order", "decimal", "timezone")
HARVEST = (
    *("harvester", "markov_on", "markov_off", "harvest_trace", "harvest_column", "harvest_unit"),
    *("update_energy", "panel_area", "panel_efficiency", "value_trace", "value_column"),
)
DEMAND = ("request_trace", "request_column")
SCENARIO = (*MODEL, *LOSS, *POLICY, *RUN, "day_length", "trace_sensors", *HARVEST, *DEMAND, *READING)
SWEEPABLE = (*MODEL, "belief_depth", *LOSS, "sensors", "budget")
ACCESS = ("broker", "root", "username", "password_file", "ca_file", "cert_file", "key_file")
DAEMON = (*RUN, "lockstep", "lockstep_timeout", *ACCESS, "connect_timeout")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
