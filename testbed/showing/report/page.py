"""Put the digest and its figures on one page."""

import base64
import contextlib
import io
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from gateway.exact.evaluation import TABLED, evaluate_policy
from gateway.policies.catalog import PolicyConfig
from shared.config.config_file import settings_from
from shared.config.fleet_config import fleet_of
from shared.config.settings import FIELDS
from shared.errors import BadInput
from shared.model.cost import LINEAR
from shared.model.fleet import Kind
from shared.model.parameters import Model
from shared.storage.run_folder import make_folder, read_summary, write_whole
from testbed.showing.bound_meanings import BOUND_MEANINGS
from testbed.showing.report import charts
from testbed.showing.report.digest import Digest, add_learning_trace, add_sensor_trace, digest_run
from testbed.showing.report.replay import replay_belief
from testbed.showing.report.season import season_page
from testbed.showing.result_table import shown

MARK = '<meta name="generator" content="Freshgate">'


def _kinds(digest: Digest) -> dict[str, Kind]:
    """Each sensor's kind from the summary or, without one, the best that the trace itself tells."""
    if settings := digest.summary.get("settings"):
        fleet = fleet_of(
            settings_from({k: v for k, v in settings.items() if k in FIELDS.keys() - {"cost"} or k == "select"})
        )
        if digest.sensors <= fleet.index.keys():
            return {name: fleet.kind(fleet.index[name]) for name in digest.sensors}
    bins, rows = digest.bins, digest.bins.total("rows")
    rate = bins.total("updates") / rows if digest.dry is None else round(1 - digest.dry, 9)
    return {digest.sensor: Kind(Model(rate, bins.total("asked") / rows, digest.highest_level, digest.oldest))}


def _is_whole_run(digest: Digest) -> bool:
    """Whether the summary's figures, which are the whole fleet's, are those of the sensors shown."""
    return bool(digest.summary.get("sensor_count", 1) in (1, len(digest.sensors)))


def _is_linear(summary: dict[str, Any]) -> bool:
    return bool(summary.get("cost", "linear") == "linear")


def _references(digest: Digest, kind: Kind) -> dict[str, float]:
    """The values that the running mean can be set beside: those of the cost if the digest has it, else of the AoI."""
    summary, references = digest.summary, {}
    if not _is_whole_run(digest) or not (digest.cost or _is_linear(summary)):
        return {}
    policy = summary.get("policy", "optimal")
    if summary.get("theory") is not None:
        references["theory"] = summary["theory"]
    elif "theory" not in summary and len(digest.sensors) == 1 and digest.learned is None and policy in TABLED:
        config = PolicyConfig(policy, summary.get("settings", {}).get("belief_depth"))
        priced = replace(kind, model=replace(kind.model, cost=digest.cost or LINEAR))
        with contextlib.suppress(BadInput):  # it has no exact value
            references["theory, for a steady harvest"] = evaluate_policy(config, priced).cost
    if summary.get("lower_bound") is not None and "weighted_on_demand_aoi" not in summary:
        references["bound"] = summary["lower_bound"]
    return references


def _running_name(digest: Digest) -> str:
    return f"cost ({digest.cost})" if digest.cost else "on-demand AoI"


def _running_mean(digest: Digest) -> float:
    return digest.bins.total("cost") / digest.bins.total("rows")


def _costs(digest: Digest) -> dict[str, float | None]:
    """The figures that only the summary has: by weight, or under a user's cost. Each has its bound beside it."""
    summary = digest.summary
    name = "AoI" if _is_linear(summary) else f"cost ({summary['cost']})"
    weighted = summary.get("weighted_cost", summary.get("weighted_on_demand_aoi"))
    if weighted is not None:
        return {f"weighted {name}": weighted, "bound on that": summary.get("lower_bound")}
    if digest.cost or _is_linear(summary):
        return {}
    return {
        f"mean {name}": summary.get("mean_cost"),
        "its theory": summary.get("theory"),
        "its bound": summary.get("lower_bound"),
    }


def _notes(digest: Digest, references: dict[str, float]) -> list[str]:
    summary, notes = digest.summary, []
    if not _is_whole_run(digest):
        return []
    if not _is_linear(summary) and (ends := summary.get("cost_interval")):
        notes.append(
            f"The 95% confidence interval of the mean cost ({summary['cost']}) is {ends[0]:.3g} to {ends[1]:.3g}"
        )
    if ends := summary.get("confidence_interval"):
        notes.append(f"The 95% confidence interval of the mean on-demand AoI is {ends[0]:.3f} to {ends[1]:.3f}")
    if summary.get("interval_warning"):
        notes.append(f"Do not trust the interval: {summary['interval_warning']}")
    if summary.get("warm_up"):
        notes.append(
            f"The charts and totals include the {summary['warm_up']:,} slots of the warm-up; the interval does not"
        )
    if _running_mean(digest) < references.get("bound", 0):
        notes.append("The bound holds on average. One run can fall below it, by chance or on its starting charge")
    said = (summary.get("caveat"), summary.get("cap_warning"), BOUND_MEANINGS.get(summary.get("bound_kind", "")))
    return notes + [text[0].upper() + text[1:].removesuffix(".") for text in said if text]


def _figures(digest: Digest, model: Model, references: dict[str, float]) -> dict[str, str]:
    total = digest.bins.total
    values: dict[str, float | None] = {f"mean {_running_name(digest)}": _running_mean(digest), **references}
    values |= {"mean on-demand AoI": total("aoi") / total("rows")} | (_costs(digest) if _is_whole_run(digest) else {})
    figures = {name: shown(value) for name, value in values.items() if value is not None}
    figures["slots"] = f"{total('rows') / len(digest.sensors):,.0f}"
    figures |= {"commands": f"{total('commands'):,.0f}", "updates": f"{total('updates'):,.0f}"}
    figures["silences"] = f"{total('silences'):,.0f}"
    if total("harvested"):
        figures["energy wasted"] = f"{total('wasted') / total('harvested'):.1%}"
    elif (expected := model.harvest_rate * total("rows")) and "harvested" not in digest.bins.sums:
        figures["energy wasted (estimate)"] = f"{max(1 - total('updates') / expected, 0):.0%}"
    return figures


def _image(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=140, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def write_report(
    folder: Path, out: Path | None = None, sensor: str | None = None, slots: tuple[int, float] | None = None
) -> Path:
    """Replaces an earlier report, and no other file."""
    target = out or folder / "report.html"
    if target.exists() and not (target.is_file() and _is_report(target)):
        raise BadInput(f"{target} exists and is not a report; choose another --out")
    summary = read_summary(folder)
    if "usual_rule" in summary:
        page = _season_page(folder, summary, sensor, slots)
    else:
        page = _slots_page(folder, sensor, slots)
    make_folder(target.parent)
    write_whole(target, page)
    return target


def _render(template: str, folder: Path, facts: dict[str, Any]) -> str:
    loader = jinja2.FunctionLoader(lambda name: files(__package__).joinpath(name).read_text("utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True)
    return environment.get_template(template).render(facts, name=folder.resolve().name)


def _season_page(folder: Path, summary: dict[str, Any], sensor: str | None, slots: tuple[int, float] | None) -> str:
    if slots:
        raise BadInput("a physical node's report shows its whole season, so it takes no --slots")
    facts, figure = season_page(folder, summary, sensor)
    return _render("season.html.jinja", folder, facts | {"image": _image(figure), "changed": _changed(summary)})


def _slots_page(folder: Path, sensor: str | None, slots: tuple[int, float] | None) -> str:
    digest = digest_run(folder, sensor, slots)
    kinds = _kinds(digest)
    kind, model = kinds[digest.sensor], kinds[digest.sensor].model
    if (folder / "sensor.csv").is_file():
        add_sensor_trace(digest, folder / "sensor.csv", {name: each.model.battery for name, each in kinds.items()})
    if (folder / "learning.csv").is_file():
        add_learning_trace(digest, folder / "learning.csv")
    references = _references(digest, kind)
    rate = (
        digest.bins.total("learned") / digest.bins.total("estimates")
        if digest.learned is not None
        else model.harvest_rate
    )
    images = {
        "timeline": charts.timeline(digest, replay_belief(digest, kind), model.battery),
        "running": charts.running_mean(digest.bins, references, _running_name(digest)),
        "served": charts.served_ages(digest),
        "energy": charts.energy(digest.bins, rate),
    }
    if digest.learned is not None:
        images["learned"] = charts.learned_rate(digest.bins)
    facts: dict[str, Any] = {
        "digest": digest,
        "model": model,
        "running": _running_name(digest),
        "changed": _changed(digest.summary),
        "notes": _notes(digest, references),
    }
    facts |= {"figures": _figures(digest, model, references), "images": {k: _image(v) for k, v in images.items()}}
    return _render("report.html.jinja", folder, facts)


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(500)
    return not head or MARK.encode() in head


def _changed(summary: dict[str, Any]) -> dict[str, str]:
    """The settings that are not at their default, and what was read from traces."""
    changed = {}
    for name, value in summary.get("settings", {}).items():
        default = FIELDS[name].default if name in FIELDS else None
        listed = list(default) if isinstance(default, tuple) else default
        if name == "cost" and value == "linear":
            continue
        if value not in (None, [], listed) and [value] != listed and name != "out":
            changed[name.replace("_", "-")] = str(value)[:300]
    read = {f"read from the {key.replace('_', ' ')}": text for key, text in summary.items() if key.endswith("_trace")}
    return changed | read
