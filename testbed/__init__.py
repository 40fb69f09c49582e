"""Experiments: broker launcher, demo, simulation and reports."""
