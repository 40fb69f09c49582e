"""`freshgate replay`: a logged battery history, run through the gateway."""
