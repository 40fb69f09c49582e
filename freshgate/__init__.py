"""Freshgate's Python API. docs/python.md is the guide."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from freshgate.api import SimulationResult, simulate, solve
    from gateway.policies.custom import PolicyState
    from gateway.solution import Solution
    from requester.client import Client, NoReply, Reading, RequestRefused
    from shared.errors import BadInput, FreshgateError, RunFailed
    from shared.model import Model

__all__ = [
    "BadInput",
    "Client",
    "FreshgateError",
    "Model",
    "NoReply",
    "PolicyState",
    "Reading",
    "RequestRefused",
    "RunFailed",
    "SimulationResult",
    "Solution",
    "simulate",
    "solve",
]

_HOMES = {
    "freshgate.api": ("SimulationResult", "simulate", "solve"),
    "gateway.policies.custom": ("PolicyState",),
    "gateway.solution": ("Solution",),
    "requester.client": ("Client", "NoReply", "Reading", "RequestRefused"),
    "shared.errors": ("BadInput", "FreshgateError", "RunFailed"),
    "shared.model": ("Model",),
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that a client on a small board never loads NumPy."""
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'freshgate' has no attribute {name!r}")
