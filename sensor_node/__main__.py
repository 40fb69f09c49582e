from sensor_node.command import sensor
from shared.config.help import GuidedCommand

GuidedCommand(sensor)(prog_name="python -m sensor_node")
