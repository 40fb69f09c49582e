"""examples/cluster/nats.conf: three nodes on loopback, with participants on different ones."""

import pytest

import freshgate
from testbed.running.broker import claim_port
from tests.support.rig import ROOT, program, wait_for


def start_cluster(rig):
    ports = set()
    while len(ports) < 9:
        ports.add(claim_port())
    plain, mqtt, cluster = (sorted(ports)[start::3] for start in range(3))
    routes = {f"ROUTE_{n + 1}": f'"nats://127.0.0.1:{port}"' for n, port in enumerate(cluster)}
    nodes = []
    for n in range(3):
        listen = {"NATS_LISTEN": plain[n], "MQTT_LISTEN": mqtt[n], "CLUSTER_LISTEN": cluster[n]}
        env = {name: f'"127.0.0.1:{port}"' for name, port in listen.items()} | routes
        env |= {"NODE": f"node-{n}", "STORE": f'"{rig.folder}/node-{n}"'}
        nodes.append(rig.run(program("nats-server"), "-c", ROOT / "examples/cluster/nats.conf", env=env))
    wait_for(lambda: any("JetStream cluster new metadata leader" in node.output() for node in nodes), nodes[0].output)
    return nodes, [f"mqtt://127.0.0.1:{port}" for port in mqtt]


@pytest.mark.timeout(300)
def test_two_sites_are_served_before_and_after_a_node_dies(rig):
    nodes, urls = start_cluster(rig)

    def starting_at(n):
        return [word for url in urls[n:] + urls[:n] for word in ("--broker", url)]

    for n, site in enumerate(("north", "south")):
        fleet = ("--root", site, "--sensors", 4, "--harvest-rate", 1)
        rig.freshgate("gateway", *fleet, "--budget", n + 1, "--slot-length", "200ms", *starting_at(n)).says("serving")
        rig.freshgate("sensor", *fleet, *starting_at(1 - n)).says("connected")

    def is_fresh(site):
        try:
            with freshgate.Client(urls[2:] + urls[:2], root=site) as client:
                return client.get("sensor-3").fresh and client.status()["budget"]
        except freshgate.RunFailed:  # a cluster that is choosing a leader lets nobody in
            return False

    assert [wait_for(lambda site=site: is_fresh(site)) for site in ("north", "south")] == [1, 2]
    nodes[0].kill()  # it carried the northern gateway and the southern sensors
    assert [wait_for(lambda site=site: is_fresh(site), patience_s=120) for site in ("north", "south")] == [1, 2]
