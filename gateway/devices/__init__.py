"""Foreign devices: their own topics and payloads, turned into the same events as Freshgate's. No I/O."""
