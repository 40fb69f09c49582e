"""Each device, its record, and the events that change it. No I/O."""
