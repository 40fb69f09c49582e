"""One sentence for all the points of a sweep that the cap on the age decides, and one for those that are not exact."""

import math
from collections.abc import Sequence

from shared.config.settings import Settings
from testbed.running.run_cap import advised_cap, most_demanding
from testbed.studies.sweep import Row
from testbed.studies.sweep_output import place_of

MEAN_AGES = 10  # in a cap that would do: under a steady harvest, about one answer in a thousand or fewer is older


def sweep_warnings(rows: list[Row], varied: Sequence[str]) -> dict[str, str | None]:
    warnings = {
        "accuracy_warning": next(filter(None, (row["accuracy_warning"] for row in rows)), None),
        "cap_warning": most_demanding(row["cap_warning"] for row in rows),
    }
    return {key: text and f"{_where(rows, varied, key, text)}: {text}" for key, text in warnings.items()}


def _where(rows: list[Row], varied: Sequence[str], key: str, text: str) -> str:
    row, others = next(row for row in rows if row[key] == text), sum(bool(row[key]) for row in rows) - 1
    place = place_of(row, [name for name in varied if row[name] is not None])
    more = f" (and {others} more)" if others else ""
    return f"{row['policy']}{place and ' at '}{place}{more}"


def with_cap_for_target(answer: Row, settings: Settings, target: float) -> Row:
    """A harvest rate that the cap let through is too small, and may ask for a far larger cap than the true one does."""
    request_rate = 1 if settings.watch else answer.get("request_rate", settings.request_rate)
    is_steady = settings.harvester == "bernoulli" and not (settings.harvest_trace or settings.request_trace)
    if not (
        answer["cap_warning"] and answer["harvest_rate"] and request_rate and is_steady and settings.cost.is_linear
    ):
        return answer
    cap, enough = answer.get("max_aoi", settings.max_aoi), 2 ** math.ceil(math.log2(MEAN_AGES * target / request_rate))
    if not cap < enough < advised_cap(answer["cap_warning"]):
        return answer
    cause = f"this harvest rate meets the target only because older answers count as {cap}"
    return answer | {"cap_warning": f"Δmax = {cap} decides this result: {cause}. --max-aoi {enough} would do."}
