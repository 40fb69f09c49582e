"""Each sensor's state, and the slot that changes it. No I/O."""
