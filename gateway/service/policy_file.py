"""A solved table on disk, with the parameters it was solved for."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gateway.solvers.table import Table
from shared.config.settings import MODEL, Settings, flag
from shared.errors import BadInput
from shared.model.parameters import Model
from shared.storage.run_folder import make_folder, write_whole
from shared.storage.text_file import read_text

FORMAT, VERSION = "freshgate-policy", 1
MAX_BYTES = 200_000_000


def _parameters(table: Table) -> dict[str, Any]:
    return {name: getattr(table.model, name) for name in MODEL} | {"belief_depth": table.depth}


def save_table(table: Table, path: str | Path) -> None:
    """Refuses to replace any file but the same policy."""
    document = {"format": FORMAT, "version": VERSION, "parameters": _parameters(table)}
    text = json.dumps(document | {"thresholds": table.listed(1), "thresholds_without_request": table.listed(0)}) + "\n"
    target = Path(path)
    if target.exists() and not (target.is_file() and target.read_bytes() in (text.encode(), b"")):
        raise BadInput(f"{target} already exists and holds something else; choose another name or remove it")
    make_folder(target.parent)
    try:
        write_whole(target, text)
    except OSError as error:
        raise BadInput(f"cannot write {target}: {error.strerror}") from None


def load_table(path: str | Path) -> Table:
    text = read_text(path, "policy file", MAX_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is not a whole policy file: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise BadInput(f"{path} is not a Freshgate policy file; `freshgate solve --out FILE` writes one")
    if document.get("version") not in (VERSION, str(VERSION)):
        raise BadInput(f"{path} has version {document.get('version')!r}; this Freshgate reads version {VERSION}")
    try:
        return _table(document)
    except KeyError as error:
        raise BadInput(f"the policy file {path} is damaged: {error} is missing") from None
    except (TypeError, ValueError) as error:
        raise BadInput(f"the policy file {path} is damaged: {error}") from None


def _table(document: dict[str, Any]) -> Table:
    parameters = document["parameters"]
    model = Model(**{name: parameters[name] for name in MODEL})
    cells = np.array([document["thresholds_without_request"], document["thresholds"]], dtype=object)
    if cells.shape != (2, model.battery + 1, parameters["belief_depth"] + 1):
        raise ValueError("the thresholds do not have battery + 1 rows of belief_depth + 1 steps")
    if not all(aoi is None or (type(aoi) in (int, float) and aoi in range(1, model.max_aoi + 1)) for aoi in cells.flat):
        raise ValueError(f"a threshold is neither null nor a whole number from 1 to {model.max_aoi}")
    return Table(model, np.where(np.equal(cells, np.array(None)), model.max_aoi + 1, cells).astype(np.int64))


def adopt_policy_file(settings: Settings) -> tuple[Settings, Table | None]:
    """The file's parameters fill in what was not given, and must agree with what was."""
    if not settings.policy_file:
        return settings, None
    table = load_table(settings.policy_file)
    stored = _parameters(table)
    asked = [(name, getattr(settings, name)) for name in stored if name in settings.given and name != "harvest_rate"]
    asked += [("harvest_rate", rate) for rate in settings.harvest_rate if "harvest_rate" in settings.given]
    asked += [(name, value) for group in settings.groups for name, value in group.items() if name in stored]
    if clashes := [
        f"{flag(name)} {stored[name]}, not {value}" for name, value in dict.fromkeys(asked) if value != stored[name]
    ]:
        raise BadInput(f"the policy file {settings.policy_file} was solved for {'; '.join(clashes)}")
    if settings.policy not in ("optimal", "lossless"):
        raise BadInput(f"--policy-file holds a table, which contradicts --policy {settings.policy}")
    stored["harvest_rate"] = (stored["harvest_rate"],)
    return replace(settings, **stored, given=settings.given | stored.keys()), table
