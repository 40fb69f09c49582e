"""Load a user's own function or class: a policy, or a cost."""

import importlib
import importlib.util
import os
import re
import sys
from typing import Any

from shared.errors import BadInput
from shared.model.cost import Cost, built_in_cost
from shared.model.parameters import parse_cost

REFERENCE = re.compile(r".+:[A-Za-z_]\w*")  # module:name, or file.py:name


def load_object(reference: str, what: str) -> Any:
    """A module is looked for in the working folder too."""
    source, _, attribute = reference.rpartition(":")
    try:
        spec = importlib.util.spec_from_file_location(f"user_{what}", source) if source.endswith(".py") else None
        if spec and spec.loader:
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            if os.getcwd() not in sys.path:
                sys.path.append(os.getcwd())
            module = importlib.import_module(source)
        return getattr(module, attribute)
    except Exception as error:
        raise BadInput(f"cannot load the {what} {reference}: {type(error).__name__}: {error}") from error


def read_cost(value: Any) -> Cost:
    if not isinstance(value, str) or built_in_cost(value) or not REFERENCE.fullmatch(value):
        return parse_cost(value)
    source, _, attribute = value.rpartition(":")
    name = f"{os.path.abspath(source)}:{attribute}" if source.endswith(".py") else value
    loaded: list[Any] = []

    def cost(age: int) -> float:
        if not loaded:  # only now, so that a command which never prices an age runs none of the user's code
            loaded.append(load_object(name, "cost"))
        result: float = loaded[0](age)
        return result

    return Cost(name, cost)
