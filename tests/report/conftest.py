"""A made-up site, whose fit is written down and not searched for."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxtree
from jaxtree.data.record import Season, Site, TreeSize
from jaxtree.inference.uncertainty import Estimate
from jaxtree.sites import tables

DAYS = 5


class Tank(jaxtree.Model):
    """A user's own model, which declares none of its outputs."""

    demand: float = jaxtree.parameter(2.0, unit="kg h-1 kPa-1", bounds=(0, 99), doc="loss per VPD")

    def initial_water(self, forcing, hour):
        return jaxtree.State(jnp.zeros((1, 1)))

    def rates(self, state, weather):
        flows = {"uptake": -state.column[0, 0] / 2, "transpiration": self.demand * weather.vpd}
        return jaxtree.State((flows["uptake"] - flows["transpiration"]).reshape(1, 1), flows=flows)

    def observe(self, state, weather):
        psi = state.column[0, 0] / 10
        profile = psi * jnp.arange(1.0, 4.0)
        return {"psi_top": 3 * psi, "psi_base": psi, "_cost $x$": -psi, "psi_profile": profile}

    def axes(self):
        return {"height": jnp.array([1.0, 3.0, 5.0])}

    def driest(self):
        return jaxtree.State(jnp.array(-50.0), jnp.zeros(()))


def make_fit(ids=("oak", "ash"), held_days=2, zone="UTC", sensors=True, thirsty=()):
    """Tree number k flows k times the VPD. It is simulated exactly in training, and 0.5 kg/h too
    low when held out. One step is not observed, and one has gap-filled weather and a wild value."""
    times = pd.date_range("2020-06-01", periods=24 * DAYS, freq="1h", tz=zone)
    step, steps = pd.Timedelta(hours=1), np.arange(len(times))
    vpd = np.maximum(np.sin((steps % 24 - 6) * np.pi / 12), 0)
    weather = pd.DataFrame({"vpd_kPa": vpd, "shortwave_W_m2": 600 * vpd**2}, index=times)
    held, filled = steps >= 24 * (DAYS - held_days), steps == 36
    season = Season(
        *(times[0], times[-1] + step, step, weather, pd.Series(filled, times), ()),
        site=Site(name="Made-up wood", longitude=30.0, credit="Synthetic data"),
        trees=dict.fromkeys(ids, TreeSize()),
        notes=("wood.csv: table.", "  Warning: the clock runs late."),
        paths=(),
    )

    def readings(tree, sensor, unit, observed, simulated, tested):
        columns = {"time": times, "tree": tree, "sensor": sensor, "unit": unit}
        values = {"observed": observed, "simulated": simulated, "weather_filled": filled}
        band = {"lower": simulated - 0.25, "upper": simulated + 0.75}
        return pd.DataFrame(columns | values | band | {"split": np.where(tested, "test", "train")})

    parts, fits = [], {}
    for k, tree in enumerate(ids, 1):
        observed = np.where(filled, 99.0, np.where(steps == 10, np.nan, k * vpd))
        parts.append(readings(tree, "sap_flow", "kg h-1", observed, k * vpd - 0.5 * held, held))
        if sensors and k == 1:
            parts.append(readings(tree, "diameter", "mm", -vpd / 10, -vpd / 8, held))
            parts.append(readings(tree, "psi_leaf", "MPa", -vpd, -2 * vpd, True)[30:35])
        estimates = {
            "demand": Estimate(2.0 * k, 1.5 * k, 3.0 * k, "kg h-1 kPa-1", True, False),
            "capacitance": Estimate(40.0, 5.0, 900.0, "kg m-2 MPa-1", k > 1, False),
            "clock_offset": Estimate(-1.0, -1.5, -0.5, "h", True, k == 2),
        }
        correlation = np.array([[1, -0.93, 0.1], [-0.93, 1, 0.3], [0.1, 0.3, 1]])
        model = Tank(90.0 if tree in thirsty else 2.0)
        fits[tree] = jaxtree.Fit(model, estimates, correlation, [], 0.0, True)
    series, others = tables.split_off_sap_flow(pd.concat(parts, ignore_index=True), weather)
    return jaxtree.SeasonFit(
        season=season,
        forcing=jaxtree.season_forcing(season),
        kind="rc",
        hybrid=False,
        fits=fits,
        skipped={"elm": "no sap flow in the training period"},
        series=series,
        scores=tables.sap_flow_scores(series),
        parameters=tables.estimates(fits),
        sensors=others,
        sensor_scores=tables.sensor_scores(others),
        notes=("No wind: assuming 2 m/s.",),
    )


@pytest.fixture(scope="session")
def made_up():
    return make_fit


@pytest.fixture(scope="session")
def fitted():
    return make_fit()


@pytest.fixture(scope="session")
def run(fitted):
    """Runs that share one compilation with those of the report."""

    def run(demand=2.0, dated=False):
        result = jaxtree.simulate(Tank(demand), fitted.forcing, every=1.0, throw=False)
        return result if dated else dataclasses.replace(result, start=None)

    return run


@pytest.fixture(scope="session")
def words():
    """Every text in a figure, as it is printed."""

    def words(figure):
        found = figure.findobj(lambda artist: hasattr(artist, "get_parse_math"))
        return [text.get_text().replace(r"\$", "$").replace("\n", " ") for text in found]

    return words
