"""Build jaxtree's table of species from published traits and SAPFLUXNET's metadata.

    python tools/species_table.py TRAITS SITES jaxtree/traits/species.csv

TRAITS is a folder with `xylem.csv`, `minimum_conductance.csv`, `sap_flow_species.csv` and
`european_species.csv`, and SITES one with a zip for each SAPFLUXNET site. docs/species.md gives
their sources. None has capacitance, so the storage time comes from fits to the sites.

The logarithm of each trait is its plant type's mean, plus effects of genus and species, plus the
scatter between studies. The three variances are those of greatest likelihood. A row holds the
posterior mean, so a lone record is drawn towards its genus, and the standard deviation to expect
for a stand that has not been measured.
"""

import argparse
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.optimize
from site_fits import best_parts, fitted_site, of_each

import jaxtree as jt
from jaxtree.forest.defaults import STORAGE_HEIGHT

# These four lists are model-labelled, from general botany. SAPFLUXNET's own habits come first.
CONIFERS = """Abies Acmopyle Actinostrobus Agathis Araucaria Athrotaxis Austrocedrus Callitris
Calocedrus Cedrus Chamaecyparis Cryptomeria Cunninghamia Cupressus Dacrycarpus Dacrydium
Falcatifolium Fitzroya Glyptostrobus Juniperus Lagarostrobos Larix Libocedrus Metasequoia Nageia
Phyllocladus Picea Pinus Podocarpus Prumnopitys Pseudotsuga Retrophyllum Sciadopitys Sequoia
Sequoiadendron Taiwania Taxodium Taxus Tetraclinis Thuja Thujopsis Tsuga Widdringtonia"""
DECIDUOUS = """Acer Aesculus Ailanthus Alnus Amelanchier Betula Carpinus Carya Castanea Cercis
Cornus Corylus Crataegus Fagus Fraxinus Ginkgo Gleditsia Glyptostrobus Juglans Larix Liquidambar
Liriodendron Malus Metasequoia Morus Nyssa Ostrya Oxydendrum Platanus Populus Pyrus Robinia Salix
Sambucus Sassafras Sorbus Taxodium Tilia Ulmus Vitis"""
EVERGREEN = "Arbutus Banksia Buxus Ceratonia Corymbia Eucalyptus Ilex Laurus Olea Phillyrea"
OAKS = {
    "deciduous": "alba cerris douglasii faginea frainetto gambelii lobata macrocarpa michauxii "
    "mongolica montana petraea phellos prinus pubescens pyrenaica robur rubra stellata velutina",
    "evergreen": "agrifolia chrysolepis coccifera ilex rotundifolia suber virginiana wislizeni",
}
NOT_TREES = """Adiantum Agave Asplenium Avena Campyloneurum Cyclopeltis Dactylis Elaphoglossum
Epiphyte Festuca Glycine Helianthus Hemionitis Hordeum Loblolly Lolium Lomariopsis Microgramma
Oleandra Olfersia Oryza Phaseolus Pityrogramma Poa Polybotrya Pteridium Saccharum Sorghum Tectaria
Thelypteris Thelyteris Trifolium Triticum Zea"""
NEGATIVE = ("p50", "turgor_loss")
ARTEFACT = 0.75  # of a species' sound P50, short of which a record is left out
ENOUGH = 150  # records, for a plant type to get variances of its own


def binomial(name: str) -> str:
    """`Genus species`, or the genus alone for a hybrid or a plant that was not identified."""
    words = re.findall(r"[A-Za-z-]+", name)
    named = len(words) > 1 and words[1].lower() not in ("x", "sp", "spp", "cf", "na")
    return " ".join(words[: 1 + named]).capitalize()


def metadata(sites: Path, part: str) -> pd.DataFrame:
    tables = []
    for path in sorted(sites.glob("*.zip")):
        with zipfile.ZipFile(path) as archive:
            tables.append(pd.read_csv(archive.open(f"{path.stem}_{part}.csv")))
    return pd.concat(tables)


def records(traits: Path, sites: Path) -> dict[str, pd.Series]:
    """The size of each record of each trait, by the name of its species."""
    xylem, leak, flo, europe = (
        pd.read_csv(traits / f"{name}.csv", index_col="species")
        for name in ("xylem", "minimum_conductance", "sap_flow_species", "european_species")
    )
    plants = metadata(sites, "plant_md").eval("ratio = 1e4 * pl_leaf_area / pl_sapw_area")
    by_site = plants.groupby(["si_code", "pl_species"])["ratio"].median().droplevel(0)
    # Cutting long vessels gives a curve that has lost half by −1 MPa, or long before a sound one.
    nearest = (ARTEFACT * europe["p50_MPa"]).reindex(xylem.index).fillna(-1).clip(upper=-1)
    sound = xylem[xylem["p50_MPa"] < nearest]
    curves = sound[sound["p88_MPa"] < 1.02 * sound["p50_MPa"]]
    # Weibull's shape, from ln(−ln v) at 50% and 88% lost.
    rise = np.log(np.log(0.12) / np.log(0.5))

    def beside(own: pd.Series, means: pd.Series) -> pd.Series:
        """Compiled means repeat the databases' records, so count only where those have none."""
        return pd.concat([own, means[~means.index.isin(own.dropna().index)]])

    return {
        "p50": -beside(beside(sound["p50_MPa"], europe["p50_MPa"]), flo["p50_MPa"]),
        "loss_shape": rise / np.log(curves["p88_MPa"] / curves["p50_MPa"]),
        "turgor_loss": -pd.concat([flo["turgor_loss_MPa"], turgor_loss(europe)]),
        "min_conductance": beside(
            leak["gmin_mmol_m2_s"] / 1000, europe["min_conductance_mol_m2_s"]
        ),
        "conductivity": beside(xylem["ks_kg_m_s_MPa"], flo["ks_kg_m_s_MPa"]),
        "leaves_per_sapwood": pd.concat(
            [beside(1 / xylem["huber_value"], 1e4 / flo["sapwood_cm2_per_leaf_m2"]), by_site]
        ),
        "root_depth": flo["root_depth_m"][flo["root_depth_m"] > 0.2],
    }


def turgor_loss(europe: pd.DataFrame) -> pd.Series:
    """From the pressure–volume curve, or by the regression of Bartlett et al. (2012)."""
    osmotic, modulus = europe["osmotic_potential_MPa"], europe["elastic_modulus_MPa"]
    return (osmotic * modulus / (osmotic + modulus)).fillna(0.832 * osmotic - 0.631)


def storage_times(season: jt.Season) -> list[dict[str, Any]]:
    """Each fitted tree's capacitance over its conductance, in hours, as if it were 15 m tall."""
    fits = fitted_site(season).fits
    return [
        {
            "taxon": binomial(jt.species(season.trees[tree].species).name),
            "hours": float(one.model.capacitance / one.model.root_conductance / 3600)
            / float(2 * one.model.xylem_height / STORAGE_HEIGHT) ** 0.5,
        }
        for tree, one in fits.items()
    ]


def by_location(fitted: pd.DataFrame) -> pd.Series:
    """One record for each named species at each location."""
    named = fitted[~fitted["taxon"].isin(["tree", "conifer", "broadleaf"])]
    return named.groupby(["location", "taxon"])["hours"].median().droplevel(0)


def pooled(values: pd.Series) -> pd.DataFrame:
    """The value and spread for each plant type, and for each genus and species with a record."""
    values = values[values > 0].rename(binomial)
    rows = pd.DataFrame({"taxon": values.index, "log": np.log(values.to_numpy())})
    rows["genus"] = rows["taxon"].str.split().str[0]
    rows = rows[~rows["genus"].isin(NOT_TREES.split())]
    rows["type"] = np.where(rows["genus"].isin(CONIFERS.split()), "conifer", "broadleaf")
    by_genus = rows.groupby(["type", "genus", "taxon"])["log"].mean().groupby(level=[0, 1]).mean()
    means = by_genus.groupby(level=0).mean()
    genera = [
        (name, means[part["type"].iloc[0]], part["taxon"].to_numpy(str), part["log"].to_numpy())
        for name, part in rows.groupby("genus")
    ]

    def covariance(taxa: np.ndarray, variances: np.ndarray) -> np.ndarray:
        genus, species, study = variances
        return genus + species * (taxa[:, None] == taxa) + study * np.eye(len(taxa))

    def cost(logs: np.ndarray, genera: list) -> float:
        # With one record a species, only this weak prior tells the last two variances apart.
        total = logs.var()
        for _, mean, taxa, own in genera:
            matrix = covariance(taxa, np.exp(logs))
            total += np.linalg.slogdet(matrix)[1] + (own - mean) @ np.linalg.solve(
                matrix, own - mean
            )
        return total

    found, start = {}, np.full(3, np.log(rows["log"].var() / 3))
    for kind, mean in means.items():
        alike = [genus for genus in genera if genus[1] == mean]
        learnt_from = alike if (rows["type"] == kind).sum() >= ENOUGH else genera
        variances = np.exp(scipy.optimize.minimize(cost, start, (learnt_from,), "L-BFGS-B").x)
        found[kind] = (mean, whole := variances.sum())
        for genus, _, taxa, own in alike:
            inverse = np.linalg.inv(covariance(taxa, variances))
            for taxon in {genus, *taxa}:
                shared = variances[0] + variances[1] * (taxa == taxon) * (taxon != genus)
                weights = shared @ inverse
                found[taxon] = (mean + weights @ (own - mean), whole - weights @ shared)
    # Of unknown trees, as many are taken for conifers as for broadleaves.
    found["tree"] = (
        means.mean(),
        np.mean([found[kind][1] for kind in means.index]) + means.var(ddof=0),
    )
    logs = pd.DataFrame(found, ["log", "variance"]).T
    return pd.DataFrame({"value": np.exp(logs["log"]), "spread": np.sqrt(logs["variance"])})


def habits(sites: Path) -> pd.Series:
    known = dict.fromkeys([*CONIFERS.split(), *EVERGREEN.split()], "evergreen")
    known |= dict.fromkeys(DECIDUOUS.split(), "deciduous")
    known |= {f"Quercus {oak}": habit for habit, oaks in OAKS.items() for oak in oaks.split()}
    stated = metadata(sites, "species_md").dropna(subset="sp_leaf_habit")
    for name, habit in zip(stated["sp_name"].map(binomial), stated["sp_leaf_habit"], strict=True):
        if " " in name:
            known[name] = "deciduous" if habit in ("cold deciduous", "marcescent") else "evergreen"
    return pd.Series(known)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("traits", "sites", "out"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    seasons = best_parts(given.sites)
    fitted, columns = of_each(storage_times, seasons), {"leaves": habits(given.sites)}
    known = records(given.traits, given.sites) | {"storage_time": by_location(fitted)}
    for trait, values in known.items():
        found = pooled(values)
        columns[trait] = found["value"] * (-1 if trait in NEGATIVE else 1)
        columns[f"{trait}_spread"] = found["spread"].round(2)
    table = pd.DataFrame(columns).rename_axis("taxon").sort_index()
    genus = table.index.str.split().str[0]
    table.insert(0, "type", np.where(genus.isin(CONIFERS.split()), "conifer", "broadleaf"))
    table.loc[["conifer", "broadleaf", "tree"], "type"] = ["conifer", "broadleaf", "tree"]
    table.to_csv(given.out, float_format="%.3g")


if __name__ == "__main__":
    main()
