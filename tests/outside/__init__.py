"""Tests against large outside programs. Each has a make target of its own, and `make test` does not collect them."""
