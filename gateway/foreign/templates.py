"""Templates, rendered in Jinja's sandbox. A payload only ever reaches one as the value of a variable."""

import json
import threading
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

from jinja2 import ChainableUndefined, Template, TemplateSyntaxError, UndefinedError, meta, nodes
from jinja2.exceptions import SecurityError
from jinja2.runtime import Context
from jinja2.sandbox import ImmutableSandboxedEnvironment

from gateway.foreign.filters import FILTERS, FUNCTIONS
from shared.wire.codec import MAX_BYTES

OWN_VARIABLES = frozenset({"id", "address", "field"})
MESSAGE_VARIABLES = OWN_VARIABLES | {"value", "value_json"}
COMMAND_VARIABLES = OWN_VARIABLES | {"sleep_s", "sleep_ms"}
MAX_POWER_BITS = 4096  # a payload's number in an exponent must not keep the gateway busy
MAX_STEPS = 100_000  # turns of a loop and calls, in one rendering; a payload's every byte takes fewer
_COUNTED = "counted steps"  # a filter that no template can name
_rendering = threading.local()  # a reload tries templates in a thread of its own


class TemplateFailed(Exception):
    """A template went wrong on one message."""


class _Missing(ChainableUndefined):
    """A key that the message lacks. It may be tested, and printing it ends the template with nothing."""

    __slots__ = ()
    __str__ = ChainableUndefined._fail_with_undefined_error


def _take_step() -> None:
    _rendering.steps += 1
    if _rendering.steps > MAX_STEPS:
        raise OverflowError(f"it was stopped after {MAX_STEPS:,} turns of its loops and calls")


def _counted(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        _take_step()
        yield item


class _Sandbox(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset({"*", "**"})

    def getattr(self, obj: Any, attribute: str) -> Any:
        if type(obj) is dict and attribute in obj:  # so that a key such as "values" is not the method
            return obj[attribute]
        return super().getattr(obj, attribute)

    def call(self, context: Context, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        _take_step()
        return super().call(context, function, *arguments, **keywords)

    def unsafe_undefined(self, obj: Any, attribute: str) -> Any:
        raise SecurityError(f"{attribute} is not allowed")

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        if operator == "**":
            too_large = type(left) is int and type(right) is int and left.bit_length() * right > MAX_POWER_BITS
        else:
            pairs = ((left, right), (right, left))
            too_large = any(
                isinstance(a, str | bytes | list) and type(b) is int and len(a) * b > MAX_BYTES for a, b in pairs
            )
        if too_large:
            raise OverflowError(f"the result of {operator} is too large")
        return super().call_binop(context, operator, left, right)


def _as_text(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict | list) else value


_SANDBOX = _Sandbox(undefined=_Missing, finalize=_as_text)
_SANDBOX.filters.update(FILTERS | {_COUNTED: _counted})
_SANDBOX.globals = {"range": _SANDBOX.globals["range"], "namespace": _SANDBOX.globals["namespace"], **FUNCTIONS}


@lru_cache(maxsize=20_000)
def compile_template(source: str, variables: frozenset[str]) -> Template:
    """Raises ValueError for a mistake that shows without a message."""
    try:
        tree = _SANDBOX.parse(source)
        for node in tree.find_all((nodes.Filter, nodes.Test, nodes.Getattr)):
            _check_name(node)
        unknown = meta.find_undeclared_variables(tree) - variables
        if unknown:
            raise ValueError(f"it names {min(unknown)!r}, and it can use only {', '.join(sorted(variables))}")
        for loop in list(tree.find_all(nodes.For)):
            loop.iter = nodes.Filter(loop.iter, _COUNTED, [], [], None, None, lineno=loop.lineno, environment=_SANDBOX)
        template = _SANDBOX.from_string(tree)
        template.globals = dict(template.globals)  # Jinja's own chain of maps takes half the time of each rendering
        return template
    except TemplateSyntaxError as error:
        raise ValueError(str(error.message)) from None
    except (RecursionError, SyntaxError):
        raise ValueError("it is nested too deeply") from None


def _check_name(node: nodes.Node) -> None:
    if isinstance(node, nodes.Filter) and node.name not in _SANDBOX.filters:
        raise ValueError(f"there is no filter named {node.name!r}")
    if isinstance(node, nodes.Test) and node.name not in _SANDBOX.tests:
        raise ValueError(f"there is no test named {node.name!r}")
    if isinstance(node, nodes.Getattr) and node.attr.startswith("__"):
        raise ValueError(f"{node.attr} is not allowed")


def render(template: Template, variables: Mapping[str, Any]) -> str:
    """The text, which is empty if the template names a key that the message lacks."""
    _rendering.steps = 0
    try:
        text = template.render(variables).strip()
    except UndefinedError:
        return ""
    except Exception as error:  # a user's template can raise anything
        raise TemplateFailed(f"{type(error).__name__}: {str(error)[:200]}") from None
    if len(text) > MAX_BYTES:
        raise TemplateFailed(f"it gave {len(text):,} characters, and the limit is {MAX_BYTES:,}")
    return text if text.isascii() else text.encode(errors="replace").decode()  # JSON can spell half a character
