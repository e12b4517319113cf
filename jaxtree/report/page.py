"""`write_report`: a fit, a forecast or a map as one HTML file that needs no network or scripts."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.image import imsave

import jaxtree
from jaxtree.data import wording
from jaxtree.data.record import Season
from jaxtree.errors import InputError
from jaxtree.forest.recipes import named_recipe
from jaxtree.io.files import PathLike, write_text
from jaxtree.report import answers, contrasts, findings, fits, methods, page_tables
from jaxtree.report.drought import plot_drought
from jaxtree.report.figures import pixels_of
from jaxtree.report.fits import runs, selection
from jaxtree.report.rerun import python_call
from jaxtree.report.stand import plot_stand
from jaxtree.sites.forecast import Forecast
from jaxtree.sites.season_fit import SeasonFit

if TYPE_CHECKING:
    import xarray as xr

_LARGEST_WEBP = 16383  # pixels a side
_MOST_DROUGHTS = 4  # trees whose days are drawn; the table has them all

#: Images, by the plot and then the trees that each shows.
Drawn = Mapping[tuple[Any, ...], np.ndarray]


class Picture(NamedTuple):
    """An image as a data address, its size in pixels, and the trees that it shows."""

    source: str
    width: int
    height: int
    trees: Sequence[str]


def write_report(
    fitted: "SeasonFit | Forecast | xr.Dataset", path: PathLike, *, command: str | None = None
) -> None:
    """Write the scores, plots, parameters and assumptions of a fit or a forecast as one HTML file.

    Args:
        fitted: from `fit_season`, `predict_season` or `predict_map`.
        path: the file to write.
        command: the shell line that made it. Without it, a fit's report gives a Python call.

    Raises:
        InputError: if the name does not end in .html, or the file cannot be written.

    Example:
        >>> jt.write_report(fitted, "report.html")
    """
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, which {path} is not. End its name in .html.")
    if hasattr(fitted, "data_vars"):
        _write("map", path, command=command, **_of_map(fitted))
    else:
        write_page(fitted, path, command)  # type: ignore[arg-type]


def _write(template: str, path: PathLike, **content: Any) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxtree.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template(f"{template}.html").render(version=jaxtree.__version__, **content)
    # A file name that is not valid Unicode must not cost the report.
    write_text(page.encode("utf-8", "replace").decode(), path)


def _of_map(found: Any) -> dict[str, Any]:
    from jaxtree.report import maps  # which a fit need not wait for

    maps.require_map(found)
    said, years = found.attrs["comment"].splitlines(), found["year"].values
    warned = (line.strip() for line in said if line.strip().startswith("Warning: "))
    return {
        "title": f"{found.attrs['species']}, {years[0]}" + f" to {years[-1]}" * (len(years) > 1),
        "answer": maps.answer(found),
        "scenario": found.attrs["scenario"],
        "cautions": [line.removeprefix("Warning: ") for line in warned],
        "pictures": {n: _picture(pixels_of(x), []) for n, x in maps.sections(found).items()},
        "reading": findings.outline(said),
    }


def write_page(
    fitted: SeasonFit | Forecast, path: PathLike, command: str | None, drawn: Drawn | None = None
) -> None:
    """`write_report`, with the plots that are `drawn` already."""

    def picture(plot: Callable[..., Figure], trees: Sequence[str]) -> Picture:
        pixels = (drawn or {}).get((plot, *trees))
        which = trees if len(trees) < 2 else [trees]
        return _picture(pixels_of(plot(fitted, *which)) if pixels is None else pixels, trees)

    ids = list(fitted.models) if isinstance(fitted, Forecast) else selection.chosen(fitted, None)
    name, own = (
        ("forecast", _of_forecast(fitted))
        if isinstance(fitted, Forecast)
        else ("fit", _of_fit(fitted, ids, picture) | _of_study(fitted, drawn or {}))
    )
    season, stand = fitted.season, len(fitted.stand) > 0
    ids = [*fitted.daily["tree"].unique()] if stand else ids
    dried = ids[: _MOST_DROUGHTS * (1 + stand)] if len(fitted.daily) else []
    own["headlines"] = findings.water_balance(fitted.stand_yearly) + own["headlines"]
    _write(
        name,
        path,
        fitted=fitted,
        title=_title(season),
        trees="a stand of " * stand + wording.counted(len(ids), "cohort" if stand else "tree"),
        stand=stand
        and {"pictures": [picture(plot_stand, [])], **page_tables.stand(fitted.stand_yearly)},
        period=wording.period(season.start, season.end),
        step=wording.duration(season.step),
        reading=findings.outline(season.notes),
        droughts=[picture(plot_drought, [tree]) for tree in dried],
        years=page_tables.years(fitted.yearly),
        **_answers(fitted),
        methods=methods.paragraph(fitted),
        command=command,
        **own,
    )


def _answers(fitted: SeasonFit | Forecast) -> dict[str, Any]:
    if not len(yearly := fitted.yearly):
        return {"answer": "", "advice": "", "unknowns": None}
    change, unknowns = getattr(fitted, "change", pd.DataFrame()), fitted.unknowns
    return {
        "answer": answers.answer(yearly, change, fitted.draws),
        "advice": answers.advice(unknowns, answers.most_at_risk(yearly)),
        "unknowns": answers.unknowns_table(unknowns),
    }


def _of_forecast(forecast: Forecast) -> dict[str, Any]:
    change, of_stand = forecast.change, forecast.stand_change
    return {
        "change": len(change) and page_tables.years(change, signed=True),
        "stand_change": len(of_stand) and page_tables.stand(of_stand, signed=True)["balance"],
        "headlines": findings.stress(forecast.yearly),
        "cautions": findings.warnings(forecast),
        "scores": page_tables.scores(forecast.scores),
    }


def _of_fit(fitted: SeasonFit, ids: list[str], picture: Callable[..., Picture]) -> dict[str, Any]:
    probed, alone = selection.probed(fitted), not fitted.season.cohorts
    ids = [tree for tree in ids if fitted.fits[tree].estimates]
    correlated = len(ids) == 1 and len(fitted.fits[ids[0]].estimates) > 1

    def pictures(plot: Callable[..., Figure], trees: Sequence[str], most: int) -> list[Picture]:
        parts = [trees[first : first + most] for first in range(0, len(trees), most)]
        return [picture(plot, part) for part in parts]

    plots: dict[str, tuple[Any, ...]] = {
        "fit": (fits.plot_fit, probed, 12),
        "day": (fits.plot_daily_course, probed, 12),
        "residuals": (fits.plot_residuals, probed, len(ids)),
        "sensors": (fits.plot_sensors, list(fitted.sensors["tree"].unique()), 4),
        "parameters": (fits.plot_parameters, ids, 40),
        "correlations": (fits.plot_correlations, ids if correlated else [], 1),
    }
    with ThreadPoolExecutor(1) as pool:  # these are drawn while the trees' runs compile
        drawing = pool.map(lambda plot: pictures(*plot), plots.values())
        water, failed_runs = runs.water(fitted, ids if alone else [])
        drawn = dict(zip(plots, drawing, strict=True))
    return {
        "model": named_recipe(fitted.kind).title + " with hybrid stomata" * fitted.hybrid,
        "held_out": selection.held_out_from(fitted),
        "headlines": findings.headlines(fitted, water),
        "cautions": findings.cautions(fitted, failed_runs),
        "coverage": findings.coverage(fitted),
        "failed_runs": failed_runs,
        "strong": page_tables.STRONG,
        "tables": {
            "scores": page_tables.scores(fitted.scores),
            "sensors": page_tables.sensor_scores(fitted),
            "parameters": page_tables.parameters(fitted),
            "estimates": {tree: page_tables.estimates(fitted, tree) for tree in ids},
            "correlations": page_tables.strong_correlations(fitted),
            "use": page_tables.water_use(fitted),
            "storage": page_tables.storage_use(water),
            "balance": page_tables.water_balance(water),
        },
        "pictures": drawn | {"storage": pictures(fits.plot_storage, list(water), len(ids))},
        "call": python_call(fitted),
    }


def _of_study(fitted: SeasonFit, drawn: Drawn) -> dict[str, Any]:
    """The groups' contrasts, a stand's measured trees, and the largest error of their totals."""
    found: dict[str, Any] = {"contrasts": None, "measured": None}
    if len(table := fitted.contrasts):
        pixels = drawn.get((contrasts.plot_contrasts,))
        pixels = pixels_of(contrasts.plot_contrasts(table)) if pixels is None else pixels
        found["contrasts"] = {
            "pictures": [_picture(pixels, [])],
            "table": contrasts.contrasts_table(table),
        }
    if (trees := fitted.trees) is not None:
        parts = [[*trees.fits][first : first + 12] for first in range(0, len(trees.fits), 12)]
        found["measured"] = {
            "pictures": [_picture(pixels_of(fits.plot_fit(trees, x)), x) for x in parts],
            "scores": page_tables.scores(trees.scores),
        }
    return found | {"largest_error": findings.largest_error(fitted.water_use)}


def _title(season: Season) -> str:
    # A folder that is named for its year says little without the one above it.
    names = (Path(*path.parts[-2:]) if path.name.isdigit() else path.name for path in season.paths)
    return season.site.name or wording.listing(names, 2) or "Trees"


def _picture(pixels: np.ndarray, trees: Sequence[str]) -> Picture:
    """WebP takes a third of the room of PNG."""
    image = io.BytesIO()
    kind = "webp" if max(pixels.shape) <= _LARGEST_WEBP else "png"
    imsave(image, pixels, format=kind, pil_kwargs={"quality": 88, "method": 1})
    source = f"data:image/{kind};base64,{base64.b64encode(image.getvalue()).decode()}"
    return Picture(source, pixels.shape[1], pixels.shape[0], trees)
