"""In an editable install the project's packages are top-level, and a user's module of the same name can hide one."""

from importlib.util import find_spec
from pathlib import Path

TOP_LEVEL = ("shared", "gateway", "sensor_node", "requester", "testbed")


def check_for_clashes() -> None:
    package = Path(__file__).resolve().parent
    if (package / TOP_LEVEL[0]).is_dir():  # a wheel, which holds them all under `freshgate`
        return
    for name in TOP_LEVEL:
        spec = find_spec(name)
        found = Path(spec.origin).resolve() if spec and spec.origin else None
        if found and found != package.parent / name / "__init__.py":
            raise ImportError(
                f"{found} hides Freshgate's own package {name!r}, because this is an editable install. "
                "Rename it, or install Freshgate without --editable"
            )
