"""Topics and messages, as bytes and as checked records. No I/O."""
