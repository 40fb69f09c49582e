"""Messages to events and back. No I/O."""
