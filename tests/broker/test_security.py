"""The configuration in examples/secure, on a real mosquitto."""

import ssl
import subprocess
from pathlib import Path

import psutil
import pytest
import trustme

import freshgate
from testbed.showing.run_files import last_slot
from tests.support.rig import ROOT, program, wait_for

LOGINS = ("owner", "gateway", "sensor-1", "sensor-2", "alice", "bob")


def secret(name):
    return f"hush-{name}-93f1"


@pytest.fixture
def secure(rig, tmp_path):
    """Starts the documented broker, with the paths and the port of this test, after any replacements."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    trustme.CA().cert_pem.write_to_path("other-ca.pem")
    for name, issuer in (("broker", authority), ("client", authority), ("stranger", trustme.CA())):
        certificate = issuer.issue_cert("127.0.0.1")
        certificate.cert_chain_pems[0].write_to_path(f"{name}.pem")
        certificate.private_key_pem.write_to_path(f"{name}.key")
    Path("passwords").write_text("".join(f"{name}:{secret(name)}\n" for name in LOGINS))
    subprocess.run([program("mosquitto_passwd"), "-U", "passwords"], check=True, capture_output=True)
    Path("acl").write_text((ROOT / "examples/secure/acl").read_text())
    rig.url = f"mqtts://127.0.0.1:{rig.port}"

    def start(*replacements):
        conf = (ROOT / "examples/secure/mosquitto.conf").read_text()
        for old, new in (("/etc/mosquitto/freshgate", str(tmp_path)), ("8883", f"{rig.port} 127.0.0.1"), *replacements):
            conf = conf.replace(old, new)
        rig.mosquitto(conf)

    return start


def login(name):
    return {"FRESHGATE_USERNAME": name, "FRESHGATE_PASSWORD": secret(name), "FRESHGATE_CA_FILE": "ca.pem"}


def peer(rig, name, *topics):
    return rig.peer(*topics, login=(name, secret(name)), tls=ssl.create_default_context(cafile="ca.pem"))


def test_the_whole_system_runs_under_tls_and_access_rules(rig, secure, cli):
    secure(("#require_certificate", "require_certificate"))
    flags = ("--cert-file", "client.pem", "--key-file", "client.key")
    sensor = rig.daemon("sensor", *flags, "--harvest-rate", 1, env=login("sensor-1")).says("connected")
    users = rig.daemon("requests", *flags, "--slots", 10, env=login("bob")).says("connected")
    gateway = rig.gateway(*flags, "--harvest-rate", 1, "--out", "run", env=login("gateway"))
    assert users.result()["replies"] > 0
    Path("secret.txt").write_bytes(f"\ufeff{secret('alice')}\r\n".encode())
    access = (
        "--broker",
        rig.url,
        "--ca-file",
        "ca.pem",
        *flags,
        "--username",
        "alice",
        "--password-file",
        "secret.txt",
    )
    wait_for(lambda: cli.json("get", *access)["fresh"])
    written = [gateway.signal().ends(), sensor.signal().ends(), *(path.read_text() for path in Path("run").iterdir())]
    assert "hush" not in "".join(written)


def test_access_rules_stop_forgery_and_eavesdropping(rig, secure):
    secure()
    gateway, alice, bob = peer(rig, "gateway", "#"), peer(rig, "alice", "#"), peer(rig, "bob", "#")
    one, two = peer(rig, "sensor-1", "#"), peer(rig, "sensor-2", "#")
    everything = ["slot", "slot/again", "gateway/status", "gateway/claim", "gateway/info", "request/bob", "reply/bob"]
    everything += [f"sensor/sensor-1/{leaf}" for leaf in ("update", "status", "command")]
    for forger, name in ((alice, "alice"), (two, "sensor-2")):
        for topic in everything:
            forger.send(f"freshgate/{topic}", {"forged": topic})
        forger.send(f"freshgate/request/{name}", {"from": name})  # comes after all of them
        assert gateway.next() == {"from": name}
    one.send("freshgate/sensor/sensor-1/update", {"from": "sensor-1"})
    assert gateway.next() == {"from": "sensor-1"}
    gateway.send("freshgate/reply/bob", {"for": "bob"})
    gateway.send("freshgate/sensor/sensor-1/command", {"for": "sensor-1"})
    gateway.send("freshgate/slot", {"for": "all"})
    assert [listener.next()["for"] for listener in (alice, two, bob, one)] == ["all", "all", "bob", "sensor-1"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"password": "guess-77"}, "wrong user name or password for 'alice'"),
        ({"username": None, "password": None}, "wants a user name and password"),
        ({"ca_file": "other-ca.pem"}, "its certificate is not trusted"),
        ({"ca_file": None}, "its certificate is not trusted"),
        ({"host": "localhost"}, "certificate is not valid for 'localhost'"),
        ({"cert_file": None, "key_file": None}, "client certificate"),
        ({"cert_file": "stranger.pem", "key_file": "stranger.key"}, "client certificate"),
        ({"key_file": "stranger.key"}, "must be PEM, match"),
        ({"scheme": "mqtt", "ca_file": None, "cert_file": None, "key_file": None}, "expect TLS"),
    ],
    ids=str,
)
def test_a_wrong_password_or_certificate_is_named(rig, secure, changes, message):
    secure(("#require_certificate", "require_certificate"))
    files = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
    access = {"username": "alice", "password": secret("alice"), **files, **changes}
    url = f"{access.pop('scheme', 'mqtts')}://{access.pop('host', '127.0.0.1')}:{rig.port}"
    with pytest.raises(freshgate.FreshgateError, match=message) as refusal, freshgate.Client(url, **access):
        pass
    assert "guess-77" not in str(refusal.value)


def test_a_daemon_with_a_wrong_password_ends(rig, secure):
    secure()
    assert "wrong user name or password" in rig.daemon(
        "gateway", env=login("gateway") | {"FRESHGATE_PASSWORD": "x"}
    ).ends(1)


def test_a_password_in_the_address_is_refused_and_not_repeated(cli):
    message = cli.error("get", "--broker", "mqtt://alice:hush@127.0.0.1:9")
    assert "--password-file" in message
    assert "hush" not in message


def test_the_demo_keeps_the_password_out_of_arguments_and_files(rig, secure):
    secure(("acl_file", "#"))
    demo = rig.freshgate("demo", "--broker", rig.url, "--slots", 10**6, "--out", "run", env=login("gateway"))
    wait_for(lambda: last_slot(Path("run/gateway.csv")), demo.output)
    arguments = [" ".join(child.cmdline()) for child in psutil.Process(demo.process.pid).children()]
    assert len(arguments) == 3
    assert "hush" not in "".join([*arguments, demo.signal().ends(), *(p.read_text() for p in Path("run").iterdir())])


def test_only_the_owner_may_give_an_order(rig, secure):
    secure()
    rig.gateway(env=login("gateway"))
    refused = rig.daemon("set", "sensor-1", "observe", "--timeout", "1s", env=login("bob"))
    assert "no reply" in refused.ends(1)
    assert rig.daemon("set", "sensor-1", "observe", env=login("owner")).result()["control"] == "observe"
