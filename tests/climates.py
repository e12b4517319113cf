"""Synthetic daily weather, and a beech under it."""

import numpy as np
import pandas as pd

import jaxtree as jt

BEECH = {"species": "Fagus sylvatica", "diameter": 40, "latitude": 47}


def daily(start="2019-01-01", days=730, latitude=47.0, mean=13.0, swing=9.0, rain=450.0):
    """Daily weather, with `rain` mm a year on a third of the days."""
    random = np.random.default_rng(0)
    dates = pd.date_range(start, periods=days, freq="D")
    day = dates.day_of_year.to_numpy()
    middle = mean - swing * np.cos(2 * np.pi * (day - 20) / 365.25) + random.normal(0, 2, days)
    wet = random.random(days) < 0.33
    amounts = np.where(wet, random.exponential(rain / 365 / 0.33, days), 0)
    tilt, north = 0.409 * np.sin(2 * np.pi * day / 365 - 1.39), np.radians(latitude)
    sunset = np.arccos(np.clip(-np.tan(north) * np.tan(tilt), -1, 1))
    top = 37.6 * (1 + 0.033 * np.cos(2 * np.pi * day / 365))
    top *= sunset * np.sin(north) * np.sin(tilt) + np.cos(north) * np.cos(tilt) * np.sin(sunset)
    half = np.where(wet, 3.0, 6.0)
    low = middle - half
    return pd.DataFrame(
        {
            "date": dates.strftime("%Y-%m-%d"),
            "tmin_C": low.round(1),
            "tmax_C": (middle + half).round(1),
            "vapour_pressure_kPa": (0.6108 * np.exp(17.27 * low / (low + 237.3))).round(4),
            "shortwave_MJ_m2_day": (top * np.where(wet, 0.35, 0.62)).round(2),
            "rain_mm": amounts.round(1),
        }
    )


def predict(table, reading=None, **options):
    return jt.predict_season(jt.read_season(table, **BEECH | (reading or {})), **options)


def warned(forecast, *words):
    notes = (*forecast.season.notes, *forecast.notes)
    doubts = [n.lower() for n in notes if "warning" in n.lower() or "not use" in n.lower()]
    return any(word in note for note in doubts for word in words)
