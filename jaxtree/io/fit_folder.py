"""What a fit's folder holds to predict from: each tree's model and its posterior.

Version 2 has the posteriors in `posterior.json`. Version 1 had only their intervals, in its tables.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtree.declare import find, parts
from jaxtree.errors import InputError
from jaxtree.inference.posterior import SIZE, Posterior
from jaxtree.inference.space import CLOCK_OFFSET, GAIN, Space
from jaxtree.inference.uncertainty import NINETY_FIVE
from jaxtree.io.files import write_text
from jaxtree.io.formats import Format
from jaxtree.io.model_file import read_about, read_model
from jaxtree.models.base import Model
from jaxtree.physics.root_zone import SoilMoisture

POSTERIORS = "posterior.json"


class StoredFit(NamedTuple):
    """Each tree's posterior.

    Attributes:
        per_ground: the stand's leaf area index was known.
        feels_moisture: a curve from soil moisture to potential was fitted.
    """

    posteriors: Mapping[str, Any]
    per_ground: bool = False
    feels_moisture: bool = False


def write_posteriors(fit: StoredFit, folder: Path) -> None:
    """All but the models, which go into `models/`."""
    trees = {tree: posterior.to_json() for tree, posterior in fit.posteriors.items()}
    head = {"format": FIT_FOLDER.marker, "version": FIT_FOLDER.version}
    write_text(
        json.dumps(head | fit._replace(posteriors=trees)._asdict()) + "\n",
        folder / POSTERIORS,
    )


def read_fit(folder: Path) -> StoredFit:
    if not (paths := sorted(folder.glob("models/*.json"))):
        raise InputError(f"{folder} has no models/*.json. Give the --out folder of `jaxtree fit`.")
    files, path = {str(read_about(x).get("tree", x.stem)): x for x in paths}, folder / POSTERIORS
    try:
        stored = json.loads(path.read_bytes()) if path.exists() else {"version": 1, "files": files}
        stored = FIT_FOLDER.upgrade(stored, stored["version"], path)
        if lacking := files.keys() - stored["posteriors"].keys():
            raise InputError(f"{path} has no posterior of {min(lacking)}. Fit it again.")
        trees = {
            n: Posterior.from_json(read_model(x), stored["posteriors"][n]) for n, x in files.items()
        }
        return StoredFit(trees, bool(stored["per_ground"]), bool(stored["feels_moisture"]))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"Cannot read {path} ({error!r}). Restore it, or fit again.") from None


def _from_tables(stored: dict[str, Any]) -> dict[str, Any]:
    """Version 1 to 2. Its gain was the tree's size, and its other priors are in the models."""
    folder, trees = next(iter(stored["files"].values())).parents[1], {}
    estimates = _table(folder / "parameters.csv", ["name"], ["estimate", "lower", "upper"])
    pairs = _table(folder / "correlations.csv", ["name", "other"], ["correlation"], needed=False)
    for tree, path in stored["files"].items():
        model, spreads = read_model(path), read_about(path).get("prior_spreads")
        if getattr(model, "probe", None) is not None:  # which no model of version 1 had
            raise InputError(f"{folder / POSTERIORS} is missing. Restore it, or fit again.")
        own, paired = (x[x["tree"] == tree.removeprefix("'")] for x in (estimates, pairs))
        if not len(own):
            raise InputError(f"{folder / 'parameters.csv'} has no rows for {tree}. Fit it again.")
        fitted = _from_intervals(model, own.set_index("name"), paired)
        trees[tree] = fitted.beside(Posterior.around(model, spreads or {})).to_json()
    return StoredFit(trees, False, any(isinstance(x, SoilMoisture) for x in parts(model)))._asdict()


def _from_intervals(model: Model, estimates: pd.DataFrame, pairs: pd.DataFrame) -> Posterior:
    """The intervals were even about their estimates in the unbounded coordinates."""
    names = [
        n
        for n in estimates.index
        if n != CLOCK_OFFSET and "[" not in n and not n.startswith(f"{GAIN}_")
    ]
    space = Space.joined(
        *(
            Space.factor(SIZE, estimates["estimate"][name])
            if name == GAIN
            else Space.of([model], [find(model, name).name])
            for name in names
        )
    )
    mean, lower, upper = space.z_of(
        estimates.loc[names, ["estimate", "lower", "upper"]].to_numpy().T, 20.0
    )
    above = pairs.pivot_table("correlation", "name", "other").reindex(index=names, columns=names)
    above = above.fillna(0.0).to_numpy(float)
    deviations = np.maximum((upper - lower) / (2 * NINETY_FIVE), 1e-9)
    covariance = (np.eye(len(names)) + above + above.T) * np.outer(deviations, deviations)
    return Posterior(model, space, mean, covariance)


def _table(path: Path, words: list[str], numbers: list[str], needed: bool = True) -> pd.DataFrame:
    columns = ["tree", *words, *numbers]
    if not needed and not path.exists():
        return pd.DataFrame(columns=columns)
    try:
        table = pd.read_csv(path, usecols=columns, dtype=str, keep_default_na=False)
        table[numbers] = table[numbers].astype(float)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} ({error}). Restore it, or fit again.") from None
    # A name that a spreadsheet would take for a formula was written after an apostrophe.
    return table.assign(tree=table["tree"].str.removeprefix("'"))


FIT_FOLDER = Format("jaxtree-fit", (_from_tables,))
