"""Coverage-guided fuzzing of every decoder and core: python -m benchmarks.fuzz -max_total_time=300"""

import contextlib
import json
import logging
import sys
import tempfile
from pathlib import Path

import atheris
import msgpack

with atheris.instrument_imports(include=["shared", "gateway", "sensor_node", "requester"]):
    from shared.wire.codec import BadMessage
    from tests.support.world import throw_at_every_core
    from tests.unit.test_messages import READERS, VALID


def one_input(payload: bytes) -> None:
    accepted = False
    for reader in READERS:
        with contextlib.suppress(BadMessage):
            accepted = reader(payload) is not None
    if accepted or len(payload) % 64 == 0:  # the cores cost a hundred times as much as the readers
        throw_at_every_core(payload)


if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory() as corpus:
        for number, message in enumerate(VALID):
            Path(corpus, f"{number}.msgpack").write_bytes(msgpack.packb(message))
            Path(corpus, f"{number}.json").write_text(json.dumps(message))
        atheris.Setup([*sys.argv, corpus], one_input)
        atheris.Fuzz()
