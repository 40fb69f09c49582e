"""Put the digest and its figures on one page."""

import base64
import io
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from gateway.assembly import table_for
from gateway.solvers.evaluation import evaluate
from shared.config.config_file import settings_from
from shared.config.settings import FIELDS
from shared.errors import BadInput
from shared.model.fleet import fleet_of
from shared.model.parameters import Model
from shared.storage.run_folder import make_folder, write_whole
from testbed.showing.report import charts
from testbed.showing.report.digest import Digest, add_learning_trace, add_sensor_trace, digest_run
from testbed.showing.report.replay import replay_belief

MARK = '<meta name="generator" content="Freshgate">'


def _models(digest: Digest) -> dict[str, Model]:
    """Each sensor's model from the summary or, without one, the best that the trace itself tells."""
    if settings := digest.summary.get("settings"):
        fleet = fleet_of(settings_from({k: v for k, v in settings.items() if k in FIELDS or k == "select"}))
        if digest.sensors <= fleet.index.keys():
            return {name: fleet.kind(fleet.index[name]).model for name in digest.sensors}
    bins, rows = digest.bins, digest.bins.total("rows")
    rate = bins.total("updates") / rows if digest.dry is None else round(1 - digest.dry, 9)
    return {digest.sensor: Model(rate, bins.total("asked") / rows, digest.highest_level, digest.oldest)}


def _references(digest: Digest, model: Model) -> dict[str, float]:
    summary, references = digest.summary, {}
    if summary.get("sensor_count", 1) not in (1, len(digest.sensors)):  # the summary's figures are the whole fleet's
        return {}
    if summary.get("theory") is not None:
        references["theory"] = summary["theory"]
    elif "theory" not in summary and len(digest.sensors) == 1 and digest.learned is None and not model.lossy:
        policy = summary.get("policy") if summary.get("policy") in ("greedy", "most-likely") else "optimal"
        try:
            references[f"theory, {policy}"] = evaluate(
                table_for(policy, model, summary.get("settings", {}).get("belief_depth"))
            ).cost
        except BadInput:  # too large to solve
            return {}
    if summary.get("lower_bound") is not None:
        references["bound"] = summary["lower_bound"]
    return references


def _figures(digest: Digest, model: Model, references: dict[str, float]) -> dict[str, str]:
    total = digest.bins.total
    figures = {"mean on-demand AoI": f"{total('cost') / total('rows'):.3f}"}
    figures |= {name: f"{value:.3f}" for name, value in references.items()}
    figures["slots"] = f"{total('rows') / len(digest.sensors):,.0f}"
    figures |= {"commands": f"{total('commands'):,.0f}", "updates": f"{total('updates'):,.0f}"}
    figures["silences"] = f"{total('commands') - total('updates'):,.0f}"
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
    digest = digest_run(folder, sensor, slots)
    models = _models(digest)
    model = models[digest.sensor]
    if (folder / "sensor.csv").is_file():
        add_sensor_trace(digest, folder / "sensor.csv", {name: each.battery for name, each in models.items()})
    if (folder / "learning.csv").is_file():
        add_learning_trace(digest, folder / "learning.csv")
    references = _references(digest, model)
    rate = (
        digest.bins.total("learned") / digest.bins.total("estimates")
        if digest.learned is not None
        else model.harvest_rate
    )
    images = {
        "timeline": charts.timeline(digest, replay_belief(digest, model)),
        "running": charts.running_mean(digest.bins, references),
        "served": charts.served_ages(digest),
        "energy": charts.energy(digest.bins, rate),
    }
    if digest.learned is not None:
        images["learned"] = charts.learned_rate(digest.bins)
    template = jinja2.Template(files(__package__).joinpath("report.html.jinja").read_text("utf-8"), autoescape=True)
    facts: dict[str, Any] = {
        "name": folder.resolve().name,
        "digest": digest,
        "model": model,
        "changed": _changed(digest),
    }
    facts |= {"figures": _figures(digest, model, references), "images": {k: _image(v) for k, v in images.items()}}
    make_folder(target.parent)
    write_whole(target, template.render(facts))
    return target


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(500)
    return not head or MARK.encode() in head


def _changed(digest: Digest) -> dict[str, str]:
    """The settings that are not at their default, and what was read from traces."""
    changed = {}
    for name, value in digest.summary.get("settings", {}).items():
        default = FIELDS[name].default if name in FIELDS else None
        listed = list(default) if isinstance(default, tuple) else default
        if value not in (None, [], listed) and [value] != listed and name != "out":
            changed[name.replace("_", "-")] = str(value)[:300]
    read = {
        f"read from the {key.replace('_', ' ')}": text for key, text in digest.summary.items() if key.endswith("_trace")
    }
    return changed | read
