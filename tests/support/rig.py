"""Real parts for the tests: child processes, mosquitto with any configuration, and a plain MQTT peer."""

import json
import os
import queue
import shutil
import signal
import sys
import time
from pathlib import Path

import msgpack
import paho.mqtt.client as mqtt
import pytest

from testbed.running.broker import claim_port, find_mosquitto, is_listening, mosquitto_conf
from testbed.running.processes import Child

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
PATIENCE_S = 60


def wait_for(condition, what="", patience_s=PATIENCE_S):
    """The condition's first true value."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what or condition}"
        time.sleep(0.02)
    return value


def program(name):
    """Debian puts servers in /usr/sbin, which is not on every user's path."""
    found = find_mosquitto() if name == "mosquitto" else shutil.which(name)
    return found or shutil.which(name, path="/usr/sbin") or pytest.skip(f"{name} is not installed")


class Process(Child):
    def says(self, text, times=1):
        def said():
            ended = not self.running
            found = self.output().count(text) >= times
            assert found or not ended, f"{self.name} ended without saying {text!r}:\n{self.output()}"
            return found

        wait_for(said, lambda: f"{self.name} to say {text!r}:\n{self.output()}")
        return self

    def ends(self, code=0):
        """What it printed."""
        wait_for(lambda: not self.running, lambda: f"{self.name} to end:\n{self.output()}", 150)
        assert self.process.returncode == code, self.output()
        assert "Traceback" not in self.output(), self.output()
        return self.output()

    def result(self):
        return next(json.loads(line) for line in self.ends().splitlines() if line.startswith("{"))

    def signal(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()


class Rig:
    """Starts things in a test's folder, and ends those that it started."""

    def __init__(self, folder):
        self.folder, self._processes, self._peers = folder, [], []
        self.port = claim_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def run(self, *command, env=None, name=None):
        name = name or Path(command[0]).name
        log = self.folder / f"{len(self._processes)}-{name}.log"
        self._processes.append(Process(name, list(map(str, command)), log, os.environ | (env or {})))
        return self._processes[-1]

    def freshgate(self, *arguments, env=None):
        return self.run(sys.executable, "-m", "freshgate", *arguments, env=env, name=arguments[0])

    def daemon(self, role, *flags, env=None):
        return self.freshgate(role, "--broker", self.url, "--json", *flags, env=env)

    def gateway(self, *flags, env=None):
        """On a quick clock, and serving."""
        return self.daemon("gateway", "--slot-length", "50ms", *flags, env=env).says("serving")

    def mosquitto(self, conf=None):
        path = self.folder / "mosquitto.conf"
        path.write_text(mosquitto_conf(self.port) if conf is None else conf + "\nuser root\n" * (os.geteuid() == 0))
        return self._listening(self.run(program("mosquitto"), "-c", path))

    def broker(self):
        """mosquitto where it is installed, else the embedded broker."""
        if find_mosquitto():
            return self.mosquitto()
        return self._listening(self.run(sys.executable, "-m", "testbed.running.embedded_broker", self.port))

    def _listening(self, process):
        wait_for(lambda: is_listening(self.port) or not process.running)
        assert process.running, process.output()
        return process

    def peer(self, *topics, **options):
        self._peers.append(Peer(options.pop("port", self.port), topics, **options))
        return self._peers[-1]

    def close(self):
        for peer in self._peers:
            peer.client.disconnect()
        for process in reversed(self._processes):
            if process.name == "demo":
                process.stop()  # it has children of its own to end
            process.kill()
        for process in self._processes:  # a daemon contains such an error, and a test must not
            assert "an error in the work for" not in process.output(), process.output()


class Peer:
    """A bare paho client that keeps what it hears."""

    def __init__(self, port, topics, login=None, tls=None, handle=None):
        """`handle` is also called with each payload, on the network's thread."""
        self.heard, ready = queue.Queue(), []
        self.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe([(topic, 0) for topic in topics or ["nothing"]])
        client.on_subscribe = lambda *_: ready.append(True)
        client.on_message = lambda _, __, message: self._hear(message, handle)
        client.reconnect_delay_set(0.05, 0.2)
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set_context(tls)
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_for(lambda: ready, "the peer's subscription")

    def _hear(self, message, handle):
        self.heard.put((message.topic, message.payload))
        if handle:
            handle(message.payload)

    def send(self, topic, message, **options):
        return self.client.publish(topic, message if isinstance(message, bytes) else msgpack.packb(message), **options)

    def next(self, suffix="", where=lambda _: True):
        """The next message on a topic with this ending that meets the condition, decoded."""
        deadline = time.monotonic() + PATIENCE_S
        while True:
            topic, payload = self.heard.get(timeout=max(deadline - time.monotonic(), 0))
            if topic.endswith(suffix) and where(message := read(payload)):
                return message

    def drain(self):
        return [self.heard.get() for _ in range(self.heard.qsize())]


def read(payload):
    if payload in (b"online", b"offline", b""):
        return payload.decode()
    return json.loads(payload) if payload.startswith(b"{") else msgpack.unpackb(payload)
