"""The system's parameters, its random draws and its statistics. No I/O."""
