"""Stand-ins for the device families, written from how each is documented to behave. They wake when a test says so."""

import base64
import json
import time
from datetime import UTC, datetime

from tests.support.rig import wait_for


def now_in_iso():
    return datetime.now(UTC).isoformat().replace("+00:00", "123Z")  # with nanoseconds, as LoRaWAN servers write it


class StandIn:
    """`sleep_s` is the sleep in force, and `instructions` counts those that came."""

    def __init__(self, rig):
        self.rig, self.sleep_s, self.instructions, self.reports = rig, None, 0, 0

    def connect(self, topic, handle, **options):
        peer = self.rig.peer(topic, **options, handle=lambda payload: self._handle(handle, payload))
        self.say = lambda topic, message, **more: peer.send(
            topic, message if isinstance(message, bytes) else json.dumps(message).encode(), **more
        )
        return peer

    def _handle(self, handle, payload):
        handle(payload)
        self.instructions += 1

    def take_seconds(self, payload):
        self.sleep_s = int(payload)


class Esphome(StandIn):
    """Bare retained numbers, a topic for each. It is on the broker only while awake."""

    def wake(self, value, percent, stays_for_answer=True):
        peer = self.connect("shed/sleep", self.take_seconds)
        self.say("shed/status", b"online", retain=True)
        wait_for(lambda: self.instructions or not self.reports)  # the retained one
        heard, self.reports = self.instructions, self.reports + 1
        if not stays_for_answer:
            peer.client.unsubscribe("shed/sleep")
        self.say("shed/sensor/battery_voltage/state", f"{3 + 0.012 * percent:.2f}".encode(), retain=True)
        self.say("shed/sensor/temperature/state", str(value).encode(), retain=True)
        wait_for(lambda: self.instructions > heard or not stays_for_answer)
        self.say("shed/status", b"offline", retain=True, qos=1).wait_for_publish()
        peer.client.disconnect()
        self.instructions = 0


class Tasmota(StandIn):
    """After xdrv_29_deepsleep.ino: a DeepSleepTime above 10 starts a countdown, whether it has reported or not."""

    def take_seconds(self, payload):
        if payload and (int(payload) == 0 or int(payload) > 10):
            self.sleep_s = int(payload) or None
            self.is_counting_down = bool(self.sleep_s)

    def sensors(self, value, percent):
        self.reports += 1
        local_time = f"2026-01-14T09:{self.reports:02}:08"
        return {"Time": local_time, "AM2301": {"Temperature": value, "Humidity": 80}, "Vcc": 3 + 0.012 * percent}

    def wake(self, value, percent):
        self.is_counting_down = False
        peer = self.connect("cmnd/shed/DeepSleepTime", self.take_seconds)
        self.say(
            "tele/shed/LWT", b"Online", retain=True, qos=1
        ).wait_for_publish()  # a retained command has come by now
        if not self.is_counting_down:  # its report is due 5 s after it connects, and the countdown takes 3 s
            self.say("tele/shed/SENSOR", self.sensors(value, percent))
            wait_for(lambda: self.is_counting_down)
        self.say("tele/shed/LWT", b"Offline", retain=True, qos=1).wait_for_publish()
        peer.client.disconnect()
        self.instructions = 0

    def stay_awake(self, value, percent):
        def answer(payload):
            if payload in (b"8", b"10"):
                self.say("stat/shed/STATUS10", {"StatusSNS": self.sensors(value, percent)})

        self.connect("cmnd/shed/Status", answer)


class Zigbee2Mqtt(StandIn):
    REQUIRED = ("id", "endpoint", "cluster", "attribute", "minimum_report_interval", "reportable_change")

    def configure(self, payload):
        request = json.loads(payload)
        what = (request["id"], request["cluster"], request["attribute"])
        if set(self.REQUIRED) <= set(request) and what == ("garden/soil", "msTemperatureMeasurement", "measuredValue"):
            self.sleep_s = request["maximum_report_interval"]

    def wake(self, value, percent):
        if not self.reports:
            self.connect("zigbee2mqtt/bridge/request/device/configure_reporting", self.configure)
            self.say("zigbee2mqtt/garden/soil/availability", {"state": "online"}, retain=True)
        heard, self.reports = self.instructions, self.reports + 1
        self.say("zigbee2mqtt/garden/soil", {"battery": percent, "voltage": 2900, "linkquality": 96})
        self.say("zigbee2mqtt/garden/soil", {"temperature": value, "linkquality": 96})
        wait_for(lambda: self.instructions > heard)

    def stay_awake(self, value, percent):
        def answer(payload):
            if "temperature" in json.loads(payload):
                self.say("zigbee2mqtt/garden/soil", {"temperature": value, "battery": percent})

        self.connect("zigbee2mqtt/garden/soil/get", answer)


class ClassA(StandIn):
    """A network server with its node. A downlink waits in the `queue`, and follows the next uplink."""

    def wake(self, value, percent):
        if not self.reports:
            self.queue = []
            self.connect(self.DOWN, lambda payload: self.enqueue(json.loads(payload)))
        if self.queue:
            data = base64.b64decode(self.queue.pop(0))
            assert (len(data), data[0]) == (4, 1)
            self.sleep_s = int.from_bytes(data[1:])
        self.reports += 1
        self.uplink(value, percent)


class ChirpStack(ClassA):
    DEVICE = "application/app-1/device/0011223344556677"
    DOWN = f"{DEVICE}/command/down"

    def enqueue(self, item):
        if item["devEui"] == "0011223344556677" and item["fPort"] > 0:
            self.queue.append(item["data"])

    def uplink(self, value, percent):
        self.say(f"{self.DEVICE}/event/status", {"time": now_in_iso(), "margin": 7, "batteryLevel": percent})
        self.say(
            f"{self.DEVICE}/event/up", {"time": now_in_iso(), "fCnt": self.reports, "object": {"temperature": value}}
        )
        self.say(f"{self.DEVICE}/event/txack", {"time": now_in_iso(), "fCntDown": 3})


class ThingsStack(ClassA):
    DOWN = "v3/orchard@ttn/devices/field-4/down/replace"

    def enqueue(self, item):
        self.queue = [downlink["frm_payload"] for downlink in item["downlinks"] if downlink["f_port"] > 0]

    def uplink(self, value, percent):
        battery = {"f_cnt": self.reports, "value": percent}
        uplink = {"f_cnt": self.reports, "decoded_payload": {"temperature": value}, "last_battery_percentage": battery}
        self.say("v3/orchard@ttn/devices/field-4/up", {"received_at": now_in_iso(), "uplink_message": uplink})


class Shelly(StandIn):
    @staticmethod
    def status(value, percent):
        return {"devicepower:0": {"battery": {"V": 5.7, "percent": percent}}, "temperature:0": {"tC": value, "tF": 0}}

    def wake(self, value, percent):
        peer = self.connect("shelly-1/rpc", print)
        full_status = {"ts": time.time(), **self.status(value, percent)}
        self.say("shelly-1/online", b"true", retain=True)
        self.say("shelly-1/events/rpc", {"method": "NotifyFullStatus", "params": full_status})
        self.say("shelly-1/events/rpc", {"method": "NotifyEvent", "params": {"ts": 1, "events": [{"event": "sleep"}]}})
        self.say("shelly-1/online", b"false", retain=True, qos=1).wait_for_publish()
        peer.client.disconnect()

    def stay_awake(self, value, percent):
        def answer(payload):
            request = json.loads(payload)
            if request["method"] == "Shelly.GetStatus":
                self.say(f"{request['src']}/rpc", {"id": request["id"], "result": self.status(value, percent)})

        self.connect("shelly-1/rpc", answer)
