"""The emulated sensor: battery, harvesters, the measured signal and its daemon."""
