from sensor_node.command import sensor

sensor(prog_name="python -m sensor_node")
