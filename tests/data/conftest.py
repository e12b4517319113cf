import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def write(tmp_path):
    """Write lines of text to a file in a temporary folder, and return its path."""

    def write(*lines, name="data.csv", encoding="utf-8", newline="\n"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes((newline.join(lines) + newline).encode(encoding))
        return path

    return write


@pytest.fixture
def days():
    """Make a clean table of identical fair days: sun from 6 to 18 h, and VPD following it."""

    def days(count, step="1h", start="2024-06-01", tz=None):
        end = pd.Timestamp(start) + pd.Timedelta(days=count)
        times = pd.date_range(start, end, freq=step, inclusive="left", tz=tz, name="time")
        sun = np.maximum(np.sin(np.pi * (times.hour + times.minute / 60 - 6) / 12), 0).round(9)
        return pd.DataFrame({"vpd_kPa": 0.2 + 1.5 * sun, "shortwave_W_m2": 800 * sun}, times)

    return days
