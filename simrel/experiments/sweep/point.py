"""One point of a sweep: from parameter values to the record that the journal keeps."""

from __future__ import annotations

import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from simrel.engines.streams import family_key
from simrel.errors import InputError
from simrel.estimators.threads import ONE_THREAD
from simrel.experiments.grid import Point
from simrel.experiments.simulate import beside_exact, known_beforehand
from simrel.experiments.values import identity
from simrel.files.scenario import Model, from_data, to_data
from simrel.model.resolve import RunKeys, resolve
from simrel.report.rows import KEPT
from simrel.simulation.runs import run
from simrel.simulation.settings import Settings
from simrel.simulation.workers import ClusterError

Record = dict[str, Any]


def key_of(point: Mapping[str, Any]) -> str:
    """A point's name in the journal. The order of the parameters does not count."""
    return "; ".join(f"{name}={identity(point[name])}" for name in sorted(point))


@dataclass
class Runner:
    """All that a worker needs. ``files`` maps values that name a file to the same with its data in."""

    model: Model
    measures: list[str] | None
    settings: Settings
    run_keys: RunKeys
    exact: bool
    files: dict[str, str] = field(default_factory=dict)
    progress: Any = False
    independent: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "progress": False}

    def __call__(self, point: Point, jobs: int = 1, cluster: Any = None, /) -> Record:
        try:
            with ONE_THREAD:
                return self._measure(point, jobs, cluster)
        except ClusterError:
            raise
        except InputError as error:
            return {"invalid": "; ".join(error.problems)}
        except Exception:  # one point must not cost the night's work on the others
            if cluster is not None:
                raise
            return {"fault": traceback.format_exc()}

    def _measure(self, point: Point, jobs: int, cluster: Any) -> Record:
        resolved = resolve(self.model.with_parameters(written_out(point, self.files)))
        if resolved.run != self.run_keys:
            raise InputError("[run] depends on a varied parameter, but all points must share their settings")
        resolved = resolved.for_measures(self.measures)
        measures = resolved.measures(self.measures)
        known, never = known_beforehand(resolved.system, measures, self.exact)
        settings, solved = self.settings, {}
        if self.independent:
            settings = replace(settings, seed=family_key(settings.seed, key_of(point)))
            solved = {
                key: {"exact": own.value, "converged": True}
                for key, own in known.items()
                if own.value is not None
            }
            if not (measures := [measure for measure in measures if measure.key not in solved]):
                return {"events": 0, "stopped": "precision", "measures": solved}
            known = {}
        found = run(resolved.system, measures, settings, jobs, cluster, self.progress, never)
        kept = {}
        for key, estimate in beside_exact(found, known).items():
            values = {name: getattr(estimate, name) for name in KEPT}
            values["influence"] = found.influence(key)
            kept[key] = {name: value for name, value in values.items() if value is not None}
        return {"events": int(found.events), "stopped": found.stopped, "measures": solved | kept}


def written_out(point: Point, files: Mapping[str, str]) -> Point:
    return {name: files.get(item, item) if isinstance(item, str) else item for name, item in point.items()}


def bare(model: Model) -> Model:
    """The model as a folder holds it, so that messages name no path or line, and without its claims."""
    try:
        return from_data({key: item for key, item in to_data(model).items() if key != "claims"})
    except InputError:
        return model
