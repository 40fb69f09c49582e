"""Emulators of real devices, each written from its family's own source or manual."""
