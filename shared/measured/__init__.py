"""Measured traces: users' tables of times and numbers, as they really save them."""
