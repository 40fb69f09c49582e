"""The emulator for each preset."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sensor_node.families.base import Family

FAMILIES = {  # the module and the class, which is imported when it is wanted
    "tasmota": ("tasmota", "Tasmota"),
    "esphome": ("esphome", "Esphome"),
    "shelly-gen2": ("shelly", "Shelly"),
    "zigbee2mqtt": ("zigbee2mqtt", "Zigbee2Mqtt"),
    "chirpstack": ("chirpstack", "ChirpStack"),
    "things-stack": ("things_stack", "ThingsStack"),
}


def family_of(preset: str) -> type["Family"]:
    module, name = FAMILIES[preset]
    family: type[Family] = getattr(import_module(f"{__package__}.{module}"), name)
    return family
