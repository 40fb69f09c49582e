"""amqtt on a loopback port, for machines without mosquitto: python -m testbed.running.embedded_broker PORT."""

import asyncio
import logging
import sys

from amqtt.broker import Broker
from amqtt.session import Session


class EmbeddedBroker(Broker):  # type: ignore[misc]
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt 0.12 also sends each new client the retained messages of everyone else's subscriptions."""
        if any(holder is session for holder, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


async def serve(port: int) -> None:
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await EmbeddedBroker(config).start()
    await asyncio.Event().wait()  # it stores nothing, so a signal may simply end it


if __name__ == "__main__":
    logging.basicConfig(level=logging.CRITICAL)
    asyncio.run(serve(int(sys.argv[1])))
