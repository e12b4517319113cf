"""A season does not depend on the zone's spelling, the step, the century or the calendar."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxtree as jt
from jaxtree.data.prepare.drivers import day_lengths, latitude, solar_start
from jaxtree.data.prepare.season import read_season

SW, RAIN, HOUR = "shortwave_W_m2", "rain_mm", pd.Timedelta(hours=1)


def daily(start="2019-01-01", days=20, seed=0):
    random = np.random.default_rng(seed)
    dates = np.datetime64(start) + np.arange(days)
    low = random.normal(8, 2, days).round(1)
    rain = (random.exponential(5, days) * (random.random(days) < 0.4)).round(1)
    light = random.uniform(40, 90, days).round()
    columns = {"tmin_C": low, "tmax_C": low + 10, "vapour_pressure_kPa": 0.7, SW: light, RAIN: rain}
    return pd.DataFrame({"date": dates.astype(str), **columns})


def sunlit(north, start, days, step="1h", east=0.0):
    """Light that goes as the sine of the sun's height, with noon at 12:00 less `east` hours."""
    times = pd.date_range(start, periods=24 * days, freq="h", name="time")
    hour, north = times.hour + 0.5 + east, np.radians(north)
    tilt = 0.409 * np.sin(2 * np.pi * times.day_of_year / 365 - 1.39)
    swing = np.cos(north) * np.cos(tilt) * np.cos(np.pi * (hour - 12) / 12)
    light = 900 * np.maximum(np.sin(north) * np.sin(tilt) + swing, 0).to_numpy()
    return pd.DataFrame({SW: light, "vpd_kPa": 0.3 + light / 600}, times).resample(step).mean()


def by_the_sun(season):
    return season.weather.set_axis(season.weather.index - season.start + solar_start(season))


@pytest.mark.parametrize("start", ["2019-03-25", "2019-07-01"])  # over a change of the clocks
@pytest.mark.parametrize(
    ("zone", "longitude"),
    [
        *((zone, None) for zone in ("UTC+10", "Australia/Sydney", "UTC-8", "America/Los_Angeles")),
        *((zone, None) for zone in ("UTC", "+05:30", "UTC+14", "Europe/Zurich")),
        *(("UTC", 150), ("UTC", -120), ("Europe/Madrid", -7), ("Pacific/Apia", -172)),
    ],
)
def test_days_keep_their_dates_and_their_noon_in_any_zone(zone, longitude, start):
    table = daily(start)
    season = read_season(table, timezone=zone, longitude=longitude, latitude=20)
    weather = by_the_sun(season)
    days = weather.groupby((weather.index + HOUR / 1.99).strftime("%Y-%m-%d"))
    assert days[RAIN].sum().to_dict() == pytest.approx(table.set_index("date")[RAIN].to_dict())
    assert list(days[SW].mean()) == pytest.approx(list(table[SW]))
    middles = (weather.index - weather.index.normalize()) / HOUR + 0.5
    assert np.average(middles, weights=weather[SW]) == pytest.approx(12, abs=0.2)
    assert not season.filled.any() and not season.rain_filled.any()
    assert any("Warning: no longitude" in note for note in season.notes) == (longitude is None)


@pytest.mark.parametrize("step", ["1h", "1D"])
def test_a_zone_may_stand_in_the_option_the_cells_or_the_index(step):
    table = daily()
    aware = pd.to_datetime(table["date"]).dt.tz_localize("Australia/Sydney")
    window = {"start": "2019-01-03", "end": "2019-01-09", "step": step, "latitude": -34}
    for season in (
        read_season(table, timezone="Australia/Sydney", **window),
        read_season(table.assign(date=table["date"] + "T00:00+10:00"), **window),
        read_season(table.assign(date=aware), **window),
    ):
        assert solar_start(season) == pd.Timestamp("2019-01-03")
        assert season.weather[RAIN].sum() == pytest.approx(table[RAIN][2:8].sum())


@pytest.mark.parametrize("step", ["1h", "3h"])
@pytest.mark.parametrize("east", [-9, -5, 0, 3, 10, 12])
def test_the_sunlight_tells_solar_time_to_a_record_in_utc(east, step):
    season = read_season(sunlit(35, "2019-06-01", 5, step, east).tz_localize("UTC"))
    assert solar_start(season) == pd.Timestamp("2019-06-01") + east * HOUR


@pytest.mark.parametrize("source", [daily(days=6), sunlit(47, "2019-06-01", 6).assign(rain_mm=0.1)])
@pytest.mark.parametrize(("step", "parts"), [("90min", 2), ("2h", 2), ("3h", 3), ("1D", 24)])
def test_a_longer_step_keeps_the_hours_weather(source, step, parts):
    fine, coarse = (read_season(source, step=x, latitude=47) for x in ("1h", step))
    assert fine.hourly is None and len(coarse.hourly) == parts * len(coarse.weather)
    assert (coarse.hourly.index[0], coarse.end) == (fine.start, fine.end)
    assert coarse.weather[RAIN].sum() == pytest.approx(fine.weather[RAIN].sum())
    hours = np.arange(144) + 0.5
    one, other = (jt.season_forcing(season).sample(hours) for season in (fine, coarse))
    for name in ("shortwave", "vpd", "day_length"):
        error = 0.1 * np.ptp(one[name]) if step == "90min" else 1e-5
        np.testing.assert_allclose(other[name], one[name], atol=error)


@pytest.mark.parametrize("step", ["2h", "3h", "6h"])
def test_light_of_every_few_hours_follows_the_sun_and_keeps_its_means(step):
    given, truth = sunlit(47, "2019-06-01", 5, step), sunlit(47, "2019-06-01", 5)
    season = read_season(given, step=None, latitude=47)
    assert season.step == pd.Timedelta(step)
    np.testing.assert_allclose(season.hourly[[*given]].resample(step).mean(), given, atol=1e-6)
    np.testing.assert_allclose(season.hourly[SW], truth[SW], atol=0.08 * truth[SW].max())


@pytest.mark.parametrize("route", ["season", "arrays"])
def test_day_length_keeps_to_the_calendar_through_centuries(route):
    """At 47° north the longest day has 15.7 h, and the equinox's has 12."""
    table = daily("2000-01-01", 73_300)
    dates = np.array(["2200-03-22T12", "2200-06-21T12"], "datetime64[h]")
    hours = (dates - np.datetime64("2000-01-01T00")).astype(float)
    if route == "season":
        found = day_lengths(read_season(table[:3], latitude=47), hours, 47)
    else:
        low, high, light = table[["tmin_C", "tmax_C", SW]].to_numpy().T
        forcing = jt.daily_forcing(
            "2000-01-01", 47, min_temperature=low, max_temperature=high, shortwave=light
        )
        found = forcing.sample(hours)["day_length"]
    np.testing.assert_allclose(found, [12, 15.7], atol=0.05)


@pytest.mark.parametrize("year", [1850, 2099, 2300])
@pytest.mark.parametrize("layout", ["iso", "compact", "parts", "zoned"])
def test_any_century_reads_alike(year, layout):
    def season(year):
        table = daily(f"{year}-03-10")
        if layout == "compact":
            table["date"] = table["date"].str.replace("-", "")
        if layout == "parts":
            table[["year", "month", "day"]] = table.pop("date").str.split("-", expand=True)
        window = {"start": f"{year}-03-12", "end": f"{year}-03-25", "step": "3h"}
        zone = {"timezone": "UTC+1", "longitude": 8.3} if layout == "zoned" else {}
        return read_season(table, latitude=47, **window, **zone)

    now, then = season(2019), season(year)
    assert then.end.year == year
    np.testing.assert_allclose(then.weather, now.weather)
    lengths = (jt.season_forcing(x).sample(np.array([240.0]))["day_length"] for x in (now, then))
    np.testing.assert_allclose(*lengths)


def climate_model(calendar, year, days, freq="D"):
    count = days * (8 if freq == "3h" else 1)
    times = xr.date_range(
        f"{year}-01-01", periods=count, freq=freq, calendar=calendar, use_cftime=True
    )
    rain = np.random.default_rng(0).exponential(2, count)
    variables = {
        "tas": ("time", np.full(count, 283.0), {"units": "K"}),
        "rain": ("time", rain, {"units": "mm"}),
    }
    return xr.Dataset(variables, {"time": times}), rain.sum()


@pytest.mark.parametrize("year", [2023, 2299])
@pytest.mark.parametrize(
    ("calendar", "length", "freq"),
    [("360_day", 360, "D"), ("360_day", 360, "3h"), ("noleap", 365, "D"), ("standard", 365, "D")],
)
def test_a_models_calendar_is_named_and_loses_no_rain(calendar, length, freq, year, tmp_path):
    leap = calendar == "standard" and year == 2023
    dataset, total = climate_model(calendar, year, 2 * length + leap, freq)
    dataset.to_netcdf(tmp_path / "model.nc")
    season = read_season(tmp_path / "model.nc", latitude=47, longitude=0, step="1D")
    assert [f"{x:%Y-%m-%d}" for x in (season.start, season.end)] == [
        f"{year + x}-01-01" for x in (0, 2)
    ]
    assert season.weather[RAIN].sum() == pytest.approx(total)
    assert season.filled.sum() == len(season.weather) - 2 * length - leap
    assert any(f"years of {length} days" in x for x in season.notes) == (calendar != "standard")


@pytest.mark.parametrize("parts", [False, True])
def test_a_table_with_a_30_february_has_years_of_360_days(parts, write):
    form = "2051,{},{},2" if parts else "2051-{:02}-{:02},2"
    rows = [form.format(month, day) for month in range(1, 13) for day in range(1, 31)]
    rain = jt.read(write("year,month,day,rain" if parts else "date,rain", *rows)).table[RAIN]
    assert (len(rain), rain.sum(), rain.index[-1]) == (365, 720, pd.Timestamp("2051-12-31"))


def test_the_weather_does_not_jump_with_latitude():
    table = daily("2019-06-18", 4)
    for north in (-23.45, 0.0, 23.45, 60.0, 66.55):
        one, other = (read_season(table, latitude=north + x).weather for x in (-0.01, 0.01))
        np.testing.assert_allclose(one, other, atol=0.2)


@pytest.mark.parametrize("step", ["1h", "1D"])
@pytest.mark.parametrize("north", [-35, 20, 47, 60])
def test_a_months_days_tell_the_latitude_unless_it_is_the_equinox(north, step):
    assert latitude(read_season(sunlit(north, "2024-05-15", 30), step=step)) == pytest.approx(
        north, abs=8
    )
    assert latitude(read_season(sunlit(north, "2024-03-19", 4), step=step)) is None


def test_days_of_12_hours_that_were_made_up_tell_no_latitude():
    assert latitude(read_season(daily("2019-06-01"))) is None


def test_the_demos_weather_is_that_of_47_north():
    from jaxtree.demo.synthetic import weather

    assert latitude(read_season(weather(30))) == pytest.approx(47, abs=6)


@pytest.mark.parametrize(("header", "scale"), [(RAIN, 1), ("precip", 1), ("pr (kg/m2/s)", 86400)])
def test_rounding_below_zero_is_no_rain_and_no_gap(header, scale):
    table = daily()
    rain = table.pop(RAIN)
    season = read_season(
        table.assign(**{header: (rain / scale).mask(rain == 0, -1e-9)}), latitude=47
    )
    assert season.weather[RAIN].sum() == pytest.approx(rain.sum())
    assert season.weather[RAIN].min() == 0 and not season.rain_filled.any()


def test_rounding_below_zero_is_no_rain_in_arrays():
    days = {"min_temperature": [9, 9], "max_temperature": [20, 20], "shortwave": [200, 200]}
    rain = jt.daily_forcing("2019-06-01", 47, **days, rain=[-1e-9, 3]).sample(np.arange(48) + 0.5)
    assert (rain["rain"].min(), rain["rain"].sum()) == (0, pytest.approx(3))


@pytest.mark.parametrize("step", ["1h", "3h", "1D"])
@pytest.mark.parametrize("window", [{}, {"start": "2018-01-01", "end": "2019-01-01"}])
def test_a_long_gap_in_rain_has_another_years_and_is_flagged(step, window):
    table = daily("2017-01-01", 730).set_index("date")
    before = table[RAIN]["2017-05-01":"2017-08-31"].to_numpy()
    table.loc["2018-05-01":"2018-08-31", RAIN] = np.nan
    season = read_season(table, latitude=47, step=step, **window)
    found = season.weather[RAIN][season.rain_filled].resample("D").sum()
    assert found.index[0] == pd.Timestamp("2018-05-01")
    np.testing.assert_allclose(found, before, atol=1e-9)
    assert any(x.startswith("Warning") and "nearest other year" in x for x in season.notes)


@pytest.mark.parametrize(("missing", "warned"), [(2, False), (15, True)])
def test_rain_that_no_year_has_is_none_and_is_flagged(missing, warned):
    table = daily(days=40)
    table.loc[10 : 9 + missing, RAIN] = np.nan
    season = read_season(table, latitude=47)
    assert season.rain_filled.sum() == 24 * missing
    assert season.weather[RAIN].sum() == pytest.approx(table[RAIN].sum())
    (note,) = (x for x in season.notes if "as none" in x)
    assert note.startswith("Warning") == warned
