"""The running gateway: its clock, link, files and live view."""
