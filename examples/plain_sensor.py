"""A sensor from docs/reference/protocol.md alone, with paho and msgpack: python plain_sensor.py [PORT] [ID]."""

import random
import sys
import time

import msgpack
import paho.mqtt.client as mqtt

PORT = int(sys.argv[1]) if len(sys.argv) > 1 else 1883
ID = sys.argv[2] if len(sys.argv) > 2 else "sensor-1"
CAPACITY, HARVEST_RATE = 2, 0.08
battery, last_heard = CAPACITY, None


def on_connect(client, *_):
    client.subscribe("freshgate/slot")
    client.publish(f"freshgate/sensor/{ID}/status", "online", retain=True)


def on_slot(client, _, message):
    global battery, last_heard
    slot = msgpack.unpackb(message.payload)
    if message.retain or (slot["run"], slot["slot"]) == last_heard:
        return
    last_heard = slot["run"], slot["slot"]
    if ID in slot["commanded"] and battery >= 1:
        update = {"v": 1, "slot": slot["slot"], "value": random.gauss(21, 1), "time": time.time(), "battery": battery}
        client.publish(f"freshgate/sensor/{ID}/update", msgpack.packb(update))
        battery -= 1
    battery = min(battery + (random.random() < HARVEST_RATE), CAPACITY)


sensor = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
sensor.on_connect, sensor.on_message = on_connect, on_slot
sensor.will_set(f"freshgate/sensor/{ID}/status", "offline", retain=True)
sensor.connect("127.0.0.1", PORT)
sensor.loop_forever()
