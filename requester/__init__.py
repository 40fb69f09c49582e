"""The users: a client for programs, and the request generator."""
