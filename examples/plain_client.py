"""One request from docs/reference/protocol.md alone, with paho and msgpack: python plain_client.py [PORT] [SENSOR]."""

import json
import secrets
import sys

import msgpack
import paho.mqtt.client as mqtt

PORT = int(sys.argv[1]) if len(sys.argv) > 1 else 1883
SENSOR = sys.argv[2] if len(sys.argv) > 2 else "sensor-1"
NAME = f"plain-{secrets.token_hex(4)}"


def on_connect(client, *_):
    client.subscribe(f"freshgate/reply/{NAME}")


def on_subscribe(client, *_):  # only now can the reply reach us
    client.publish(f"freshgate/request/{NAME}", msgpack.packb({"v": 1, "id": 1, "sensor": SENSOR}))


def on_reply(client, _, message):
    print(json.dumps(msgpack.unpackb(message.payload)))
    client.disconnect()


user = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
user.on_connect, user.on_subscribe, user.on_message = on_connect, on_subscribe, on_reply
user.connect("127.0.0.1", PORT)
user.loop_forever()
