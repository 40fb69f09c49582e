"""Freshgate's Python API. docs/research/python.md is the guide."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from freshgate.checkout import check_for_clashes

if TYPE_CHECKING:
    from freshgate.api import (
        Evaluation,
        PolicyState,
        SimulationResult,
        SleepSolution,
        Solution,
        evaluate,
        simulate,
        solve,
    )
    from freshgate.client import BadInput, Client, FreshgateError, Model, NoReply, Reading, RequestRefused, RunFailed
    from freshgate.embedded import Gateway, Message

check_for_clashes()

__all__ = [
    "BadInput",
    "Client",
    "Evaluation",
    "FreshgateError",
    "Gateway",
    "Message",
    "Model",
    "NoReply",
    "PolicyState",
    "Reading",
    "RequestRefused",
    "RunFailed",
    "SimulationResult",
    "SleepSolution",
    "Solution",
    "evaluate",
    "simulate",
    "solve",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that a client on a small board never loads NumPy."""
        if name not in __all__:
            raise AttributeError(f"module 'freshgate' has no attribute {name!r}")
        if name in ("Gateway", "Message"):
            return getattr(import_module("freshgate.embedded"), name)
        light = import_module("freshgate.client")
        return getattr(light if name in light.__all__ else import_module("freshgate.api"), name)
