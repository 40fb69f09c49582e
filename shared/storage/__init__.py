"""Files that Freshgate writes: run folders, traces and state."""
