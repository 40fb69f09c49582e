"""Showing a run: tables, figures and the report."""
