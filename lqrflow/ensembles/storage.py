"""The file format of saved ensembles; docs/ensembles.md describes it."""

import json
import os
from typing import Any

import numpy as np

from flows.fields import Field
from flows.fields.langevin import Langevin
from flows.runtime.strategy import replaced
from flows.storage import archive
from flows.storage.files import replacing
from flows.trajectory import Status, Trajectory, optimum_of, optimum_to_measure_by, own_limit_of, start_of

FORMAT_VERSION = 1
SAMPLED = ("t", "K", "iteration", "stepsize")  # the other columns follow from these


def write(path: str | os.PathLike[str], field: Field, runs: list[Trajectory]) -> None:
    arrays, notes = archive.setting(runs[0].problem, field)
    begun = [run for run in runs if run.stats]
    for name in SAMPLED:
        if (begun or runs)[0].iteration is not None or name in ("t", "K"):
            arrays[name] = np.concatenate([getattr(run, name) for run in (runs if name in ("t", "K") else begun)])
    arrays["samples"] = np.array([len(run) for run in runs])
    for name, gain_of in (("start", start_of), ("limit", own_limit_of)):
        arrays[name] = np.array([np.nan * run.gain if gain_of(run) is None else gain_of(run) for run in runs])
    if begun and begun[0].state is not None:
        parts: list[dict[str, Any]] = [{} for _ in begun]
        for run, part in zip(begun, parts, strict=True):
            notes["state"] = archive.form_of(run.state, part)
        arrays |= {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    notes["ts"] = begun[0].settings.get("ts") if begun else None
    notes["runs"] = [_notes(run) for run in runs]
    with replacing(path) as file:
        np.savez(file, ensemble_version=FORMAT_VERSION, notes=json.dumps(notes), **arrays)


def _notes(run: Trajectory) -> dict[str, Any]:
    notes = {name: getattr(run, name) for name in archive.NOTES}
    notes["settings"] = run.settings | ({"ts": None} if "ts" in run.settings else {})
    return notes | ({"seed": int(run.field.seed)} if isinstance(run.field, Langevin) else {})


def read(path: str | os.PathLike[str]) -> tuple[Field, list[Trajectory]]:
    with archive.opened(path, "ensemble_version", FORMAT_VERSION, "ensemble") as (arrays, notes):
        problem, field = archive.problem_and_field(arrays, notes)
        runs, first, first_begun = [], 0, 0
        for i, (own, samples) in enumerate(zip(notes["runs"], arrays["samples"].tolist(), strict=True)):
            t, K = (arrays[name][first : first + samples] for name in ("t", "K"))
            K = K.reshape(samples, *arrays["start"].shape[1:])
            own["settings"] |= {"ts": notes["ts"]} if "ts" in own["settings"] else {}
            own_field = replaced(field, seed=np.array(own["seed"])) if "seed" in own else field
            run = Trajectory(problem, own_field, Status(own["status"]), *map(own.get, archive.NOTES[1:]), t, K)  # type: ignore[call-arg]
            first += samples
            if run.stats:
                _add_columns(run, arrays, notes, slice(first_begun, first_begun := first_begun + samples))
            for name, gain_of in (("start", start_of), ("limit", own_limit_of)):
                gain_of.keep(run, None if np.isnan(arrays[name][i]).any() else arrays[name][i])
            runs.append(run)
    best = optimum_to_measure_by(problem, field, next((run.K[0] for run in runs if run.stats), None))
    for run in runs:
        optimum_of.keep(run, best)
    return field, runs


def _add_columns(run: Trajectory, arrays: dict[str, Any], notes: dict[str, Any], rows: slice) -> None:
    """Those that only a run which has begun has."""
    if "iteration" in arrays:
        run.iteration, run.stepsize = arrays["iteration"][rows], arrays["stepsize"][rows]
    if "state" in notes:
        parts = {name: array[rows] for name, array in arrays.items() if name.startswith("state_")}
        run.state = archive.state_of(notes["state"], parts, len(run))
