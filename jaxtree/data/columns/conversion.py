"""From probes' raw signals to sap flux, by the options that each was read with."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from jaxtree.data.columns.checks import RADIATION
from jaxtree.data.columns.clean import per_tree, sensor_columns
from jaxtree.data.columns.combine import end_to_end, weather_of
from jaxtree.data.intervals import at_starts
from jaxtree.data.record import UNNAMED_TREE, Conversion, Record, Sensor, TreeSize
from jaxtree.data.wording import listing, not_used
from jaxtree.errors import InputError
from jaxtree.methods import raw_signals, sapflow
from jaxtree.physics.air import saturation_pressure

Weather = Mapping[str, Sequence[pd.Series]]

RAW = ("granier", "heat_ratio")
_PROBE_LENGTH = 0.02  # m, for a radial profile
_OF_HEAT_RATIOS = {"wound": 0.0017, "probe_spacing": 0.005}
_OF_HEAT_RATIOS |= {"wood_density": 500.0, "wood_moisture": 1.0}
_OF_BOTH = ("probe_length", "radial_profile")


def as_fluxes(
    sensors: Sequence[Sensor], trees: Mapping[str, TreeSize], weather: Weather
) -> tuple[list[Sensor], list[str]]:
    """The sensors with each raw signal as a flux per sapwood area, and notes on how."""
    notes: list[str] = []
    found = [
        _converted(x, trees.get(x.tree or UNNAMED_TREE, TreeSize()), weather, notes)
        if x.basis in RAW
        else x
        for x in sensors
    ]
    return found, [*dict.fromkeys(notes), *_idle(sensors)]


def with_flows(record: Record) -> Record:
    """With a column of sap flow beside each raw signal, if any option says how to convert it."""
    if not any(x.conversion for x in record.sensors):
        return record
    if not isinstance(record.table.index, pd.DatetimeIndex):
        raise InputError(f"{record.name} has no dates, which a baseline needs. Add a time column.")
    started = [replace(x, values=at_starts(x.values, record.stamp)) for x in record.sensors]
    fluxes, notes = as_fluxes(started, record.trees, weather_of([record])[0])
    flows = []
    for raw, start, flux in zip(record.sensors, started, fluxes, strict=True):
        if raw.basis in RAW:
            stamps = raw.values.dropna().index[start.values.index.isin(flux.values.index)]
            flux = replace(flux, values=flux.values.set_axis(stamps), conversion=None)
            flows.append(per_tree(flux, record.trees.get(raw.tree or UNNAMED_TREE, TreeSize())))
    others = [replace(x, conversion=None) for x in record.sensors if x.basis not in RAW]
    table = record.table.assign(**sensor_columns(flows))
    return replace(record, table=table, sensors=(*flows, *others), notes=(*record.notes, *notes))


def _converted(sensor: Sensor, size: TreeSize, weather: Weather, notes: list[str]) -> Sensor:
    how, doubt = sensor.conversion or Conversion(), None
    if sensor.basis == "heat_ratio":
        flux = _of_heat_ratio(sensor.values, how, notes)
    else:
        flux, doubt = _of_dissipation(sensor, size, how, weather, notes)
    if how.radial_profile:
        radius, depth = size.wood_radius, _sapwood_depth(sensor, size, "--radial-profile")
        if not radius:
            raise InputError(f"--radial-profile needs the diameter of {sensor.tree}. Give it.")
        length = how.probe_length or _PROBE_LENGTH
        flux = flux * raw_signals.radial_factor(how.radial_profile, radius, depth, length)
        notes.append(
            f"The flux falls inwards as in a {how.radial_profile}, from that along a probe of "
            f"{1000 * length:g} mm."
        )
    return replace(sensor, values=flux.dropna(), basis="sapwood", baseline_error=doubt)


def _of_heat_ratio(velocity: pd.Series, how: Conversion, notes: list[str]) -> pd.Series:
    wound, spacing, density, moisture = (getattr(how, n) or x for n, x in _OF_HEAT_RATIOS.items())
    assumed = [f"--{name.replace('_', '-')}" for name in _OF_HEAT_RATIOS if not getattr(how, name)]
    notes.append(
        f"{'Warning: converted' if assumed else 'Converted'} heat velocities with a wound of "
        f"{1000 * wound:g} mm, needles {1000 * spacing:g} mm from the heater, and wood of "
        f"{density:g} kg/m³ that holds {moisture:.0%} of its dry mass in water."
        + f" Give your own {listing(assumed, 4)}."
        * bool(assumed)
    )
    corrected = raw_signals.wound_corrected(velocity, wound, spacing)
    return raw_signals.heat_pulse_flux(corrected, density, moisture)


def _of_dissipation(
    sensor: Sensor, size: TreeSize, how: Conversion, weather: Weather, notes: list[str]
) -> tuple[pd.Series, float | None]:
    """The flux, and by how much the other rules for zero flow change the logarithm of its total."""
    signal, rule, inside = sensor.values.dropna(), how.zero_flow or "moving window", 1.0
    nights, calibration = int(how.zero_flow_nights or sapflow.BASELINE_NIGHTS), how.calibration
    by = f"the calibration {calibration}" if calibration else "Granier's calibration"
    notes.append(
        f"Converted raw signals with {by}; zero flow is {sapflow.RULES[rule].format(nights)}."
        + (f" Damping has taken {how.damping:.0%} of K." if how.damping else "")
    )
    if how.probe_length:
        inside = min(_sapwood_depth(sensor, size, "--probe-length") / how.probe_length, 1.0)
        notes += [f"Only {inside:.0%} of the probe {sensor.column} is in sapwood."] * (inside < 1)
    if signal.empty:
        return signal, None
    night, vpd = _night(signal.index, weather), _vpd(signal.index, weather)
    if rule == "weather" and vpd is None:
        raise InputError("--zero-flow weather needs the VPD. Add the weather's file to the others.")

    def flux(rule: str) -> pd.Series:
        baseline = sapflow.zero_flow_signal(signal, night, nights, rule, vpd)
        index = raw_signals.flow_index(signal, baseline, inside) / (1 - (how.damping or 0.0))
        return raw_signals.calibrated_flux(index, calibration or "granier")

    every = pd.DataFrame({x: flux(x) for x in sapflow.RULES if x != "weather" or vpd is not None})
    totals = every.dropna().sum()
    ratios = np.log(totals.drop(rule) / totals[rule]) if totals.min() > 0 else None
    return every[rule], None if ratios is None else float(np.sqrt(np.mean(ratios**2)))


def _sapwood_depth(sensor: Sensor, size: TreeSize, flag: str) -> float:
    if size.sapwood_depth:
        return size.sapwood_depth
    if not (size.sapwood_area and (radius := size.wood_radius)):
        raise InputError(
            f"{flag} needs the depth of the sapwood at {sensor.column}. Give --sapwood-depth, or "
            "--sapwood-area and --diameter."
        )
    return radius - np.sqrt(max(radius**2 - size.sapwood_area / np.pi, 0))


def _at(times: pd.DatetimeIndex, values: pd.Series) -> pd.Series:
    return values.reindex(times, method="ffill", tolerance=pd.Timedelta(hours=1))


def _night(times: pd.DatetimeIndex, weather: Weather) -> np.ndarray | None:
    """The `times` not known to be sunlit. Under the midnight sun, the dimmest hours will do."""
    lit = [name for name in RADIATION if name in weather]
    if not lit:
        return None
    light = end_to_end(weather[lit[0]])
    dim = max(light.quantile(0.25), 0.02 * light.quantile(0.99))
    return ~(_at(times, light) > dim).to_numpy()


def _vpd(times: pd.DatetimeIndex, weather: Weather) -> pd.Series | None:
    found = {name: _at(times, end_to_end(parts)) for name, parts in weather.items()}
    if "vpd_kPa" in found or not found.keys() >= {"air_temperature_C", "relative_humidity_pct"}:
        return found.get("vpd_kPa")
    saturated = saturation_pressure(found["air_temperature_C"].to_numpy())
    return (1 - found["relative_humidity_pct"] / 100) * saturated


def _idle(sensors: Sequence[Sensor]) -> list[str]:
    given, used = dict[str, None](), set()
    for sensor, how in ((x, x.conversion) for x in sensors if x.conversion):
        own = [x.name for x in fields(how) if getattr(how, x.name) is not None]
        given |= dict.fromkeys(own)
        if sensor.basis == "heat_ratio":
            used |= {*_OF_HEAT_RATIOS, *_OF_BOTH * bool(how.radial_profile)} & {*own}
        elif sensor.basis == "granier":
            idle = {*_OF_HEAT_RATIOS, *["zero_flow_nights"] * (how.zero_flow == "predawn")}
            used |= {*own} - idle
    return not_used((name for name in given if name not in used), "no signal here calls for it")
