"""Each tree's record with its gaps filled, from its own readings and from its neighbours'."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from jaxtree.data.prepare.drivers import HOUR
from jaxtree.declare import get_parameter
from jaxtree.ensemble.devices import cores
from jaxtree.inference.averaging import averaged, over_draws, reaches_far
from jaxtree.inference.drift import Drift
from jaxtree.inference.filling import Record, fill, fill_beside
from jaxtree.inference.uncertainty import NINETY_FIVE
from jaxtree.sites.channels import probe_faults
from jaxtree.sites.site_data import SiteData, main_flow
from jaxtree.sites.summary import EnsembleSummary
from jaxtree.sites.tables import trusted
from jaxtree.sites.water_use import ProbeErrors, totals

_MOST_UNFITTED, _FEWEST_READINGS = 6, 100  # neighbours that were not fitted, and what each needs


def with_gaps_filled(
    series: pd.DataFrame,
    summary: EnsembleSummary,
    drifts: Mapping[str, Drift],
    errors: Mapping[str, ProbeErrors],
    rival: pd.DataFrame | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`series` with `filled_kg_h` and its band, and the table of water use.

    With the series of a `rival` fit, it starts from the mean of the two. The draws of `summary`
    are run only if a gap is long.
    """
    data = summary.ensemble.data
    flow = (series["simulated_kg_h"] + (series if rival is None else rival)["simulated_kg_h"]) / 2
    weather, step = data.season.weather, data.season.step / HOUR
    tables = {tree: series[series["tree"] == tree] for tree in drifts}
    pairs = {
        tree: (x["observed_kg_h"].where(trusted(x)).to_numpy(), flow[x.index].to_numpy())
        for tree, x in tables.items()
    }
    for tree in [tree for tree, pair in pairs.items() if reaches_far(*pair, step)]:
        likeliest, mean, *_ = summary.trees[tree].flow
        shift = float(get_parameter(summary.posteriors[tree].model, "probe.clock_offset")) / step
        pairs[tree] = pairs[tree][0], over_draws(*pairs[tree], likeliest, mean, shift)
    pairs |= _unfitted(data, pairs)

    def alone(tree: str) -> Record:
        given = *pairs[tree], weather, step
        return Record(
            *given[:2], averaged(fill(*given), *given) if tree in drifts else fill(*given)
        )

    def beside(tree: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        rows, others = tables[tree], [x for name, x in records.items() if name != tree]
        readings = rows["observed_kg_h"]
        gap = (readings.isna() | (rows["fault"] != "")).to_numpy()
        values, quick = fill_beside(records[tree], others, weather, step)
        values, quick, slow = np.where(
            gap, [values, quick, drifts[tree].deviation], [readings, *np.zeros((2, len(gap)))]
        )
        half = NINETY_FIVE * np.hypot(quick, slow)
        rows = rows.assign(
            filled_kg_h=values, filled_lower_kg_h=values - half, filled_upper_kg_h=values + half
        )
        steps = pd.DataFrame(
            {"water": values, "quick": quick, "slow": slow, "gap": gap}, rows["time"]
        )
        return rows, totals(steps, step, errors[tree]).assign(tree=tree)

    with ThreadPoolExecutor(cores()) as pool:
        records = dict(zip(pairs, pool.map(alone, pairs), strict=True))
        rows, sums = zip(*pool.map(beside, drifts), strict=True)
    use = pd.concat(sums, ignore_index=True)
    return pd.concat(rows), use[["tree", *use.columns[:-1]]]


def _unfitted(
    data: SiteData, fitted: Mapping[str, tuple[np.ndarray, np.ndarray]]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The readings of the other trees that best cover the gaps, each with a stand-in for a fit."""
    season, found = data.season, dict[str, tuple[np.ndarray, np.ndarray]]()
    readings, simulated = np.transpose([*fitted.values()], (1, 0, 2))
    typical, lacking = np.nan_to_num(simulated).mean(axis=0), np.isnan(readings).sum(axis=0)
    for tree in (tree for tree in season.trees if tree not in fitted):
        if (probe := main_flow(season.sensors, tree)) is not None and not probe.instant:
            flow = probe.values.to_numpy(float)
            seen = np.isfinite(flow) & (probe_faults(data, flow) == "") & ~season.filled.to_numpy()
            if seen.sum() >= _FEWEST_READINGS and lacking[seen].any():
                gain = flow[seen] @ typical[seen] / (typical[seen] @ typical[seen] + 1e-300)
                found |= {tree: (np.where(seen, flow, np.nan), gain * typical)} if gain > 0 else {}
    best = sorted(found, key=lambda tree: -lacking @ np.isfinite(found[tree][0]))
    return {tree: found[tree] for tree in best[:_MOST_UNFITTED]}
