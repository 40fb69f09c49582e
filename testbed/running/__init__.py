"""Running the system: in one process, or as daemons around a broker."""
