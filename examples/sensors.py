"""From irregular sensor readings to a curve for every link, with intervals.

Eight simulated radios measure each other's signal strength at random moments for ten days. None of
the readings is real. Run it with `python examples/sensors.py`.
"""

import numpy as np
import pandas as pd

import fenxr

RADIOS = np.array([f"radio {letter}" for letter in "ABCDEFGH"])


def simulate_readings(count: int, seed: int) -> pd.DataFrame:
    """Return readings in dBm. Signals fade with distance, and near radios in busy rooms by day."""
    site, rng = np.random.default_rng(0), np.random.default_rng(seed)
    place, crowd = site.uniform(0, 40, (len(RADIOS), 2)), site.uniform(0, 4, len(RADIOS))
    bustle = site.uniform(0.5, 1.5, 10)
    sender = rng.integers(len(RADIOS), size=count)
    receiver = (sender + rng.integers(1, len(RADIOS), count)) % len(RADIOS)
    day, hour = rng.integers(len(bustle), size=count), rng.uniform(0, 24, count)
    distance = np.linalg.norm(place[sender] - place[receiver], axis=1)
    fading = (crowd[sender] + crowd[receiver]) * bustle[day] * np.exp(-(((hour - 13) / 4) ** 2))
    return pd.DataFrame(
        {
            "sender": RADIOS[sender],
            "receiver": RADIOS[receiver],
            "at": pd.Timestamp("2025-03-03") + pd.to_timedelta(24 * day + hour, "h"),
            "dbm": -40 - 20 * np.log10(1 + distance) - fading + rng.normal(0, 1, count),
        }
    )


def main() -> None:
    # Samples are averaged within a slot, and a slot without one is unobserved, not zero.
    signal = fenxr.from_records(
        simulate_readings(8_000, seed=1),
        origin="sender",
        destination="receiver",
        time="at",
        value="dbm",
        kind="samples",
        freq="1h",
    )
    print(f"Simulated readings.\n{signal.attrs['summary']}\n")

    # A tenth of the slots with a reading are hidden, to check the intervals on.
    seen = fenxr.holdout(signal, 0.1)
    model = seen.fen.fit(absent="diagonal")
    print(f"{model}\n")

    bounds, hidden = model.interval(seen, level=0.9), signal.notnull() & seen.isnull()
    inside = (bounds["lower"] <= signal) & (signal <= bounds["upper"])
    print(f"The 90% intervals hold {float(inside.where(hidden).mean()):.0%} of hidden readings.\n")

    # The fitted curves can be read between the slots. A slot is labelled by its start.
    times = pd.to_timedelta(["06:10:00", "12:45:00", "21:20:00"])
    link = model.reconstruct(time=times).sel(origin="radio A", destination="radio B")
    print("Radio A to radio B on the last day:")
    for time, value in link.isel(day=-1).to_series().items():
        print(f"  {pd.Timestamp(0) + time:%H:%M}  {value:.1f} dBm")


if __name__ == "__main__":
    main()
