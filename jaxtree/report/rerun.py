"""The Python call that repeats a fit, as far as its result records it."""

from collections.abc import Mapping

import pandas as pd

from jaxtree.report.fits.selection import held_out_from
from jaxtree.sites.season_fit import SeasonFit


def python_call(fitted: SeasonFit) -> str:
    season, split = fitted.season, held_out_from(fitted)
    paths = season.sources or season.paths or (None,)
    sources = ["table" if path is None else repr(str(path)) for path in paths]
    reading = [
        sources[0] if len(sources) == 1 else f"[{', '.join(sources)}]",
        f"start={season.start.isoformat()!r}",
        f"end={season.end.isoformat()!r}",
        f"step='{season.step / pd.Timedelta(minutes=1):g}min'",
        *(f"{name}={_plain(value)!r}" for name, value in season.options.items()),
    ]
    fitting = ["season", repr(fitted.kind)]
    if split is not None:
        steps = len(season.weather)
        fitting.append(f"holdout={_shortest_share((season.end - split) // season.step, steps)}")
    if not season.cohorts and season.trees.keys() != {*fitted.fits, *fitted.skipped}:
        fitting.append(f"trees={[*fitted.fits, *fitted.skipped]!r}")
    fitting += [f"{option}=True" for option in ("hybrid", "profile") if getattr(fitted, option)]
    fitting += [f"{name}={_plain(value)!r}" for name, value in fitted.choices.items()]
    # A sensor is tested during the training period only if it was kept out of the fit.
    early = fitted.sensors[fitted.sensors["time"] < (season.end if split is None else split)]
    if unfitted := {name.split()[0] for name in early["sensor"][early["split"] == "test"]}:
        fitting.append(f"unfitted={sorted(unfitted)!r}")
    arguments = "".join(f"    {argument},\n" for argument in reading)
    return (
        "import jax\nimport jaxtree\n\n"
        "jax.config.update('jax_enable_x64', True)\n"
        f"season = jaxtree.read_season(\n{arguments})\n"
        f"fitted = jaxtree.fit_season({', '.join(fitting)})"
    )


def _plain(value: object) -> object:
    """An option in Python's own types, so that it can be written without an import."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or type(value) in (bool, int, float) else str(value)


def _shortest_share(held: int, steps: int) -> float:
    """The roundest share that holds out exactly `held` of the steps."""
    shares = (round(held / steps, digits) for digits in range(1, 17))
    return next(share for share in shares if round(steps * (1 - share)) == steps - held)
