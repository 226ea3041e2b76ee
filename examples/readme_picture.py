"""Draw the README's picture: ``python examples/readme_picture.py docs/bengaluru.png``."""

import sys
from io import BytesIO

import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

import fenxr

DAY = "2025-08-13"


def draw(model: fenxr.FEN, flows: xr.DataArray) -> Figure:
    """Return the flows between groups, the busiest edge, and the odd days."""
    figure = Figure(figsize=(13, 7.2), layout="constrained")
    title = "Bengaluru's metro, 1 to 18 August 2025: 83 stations and 12 million trips"
    figure.suptitle(title, fontsize=15, fontweight="bold", x=0.006, ha="left")
    credit = f"{flows.attrs['credit']}. Some contents are BMRCL's copyright."
    figure.supxlabel(credit, fontsize=9, color="0.35", x=0.006, ha="left")
    left, right = figure.subfigures(1, 2, wspace=0.03)
    for ax in model.plot.community_flows(3, ax=left.subplots(3, 3)).flat:
        ax.set_xticks([6, 12, 18])

    top, bottom = right.subplots(2)
    totals = flows.sum(["day", "time"])
    busiest = totals.isel(totals.argmax(...))
    model.plot.edge(flows, busiest.origin, busiest.destination, DAY, ax=top)
    model.plot.anomalies(flows, ax=bottom)
    # The day on which 15 stations opened would flatten the rest.
    bottom.set_yscale("symlog", linthresh=4)
    bottom.set_yticks([0, 4, 10, 40], ["0", "4", "10", "40"])
    bottom.set_ylim(0, 120)
    return figure


def save(figure: Figure, path: str) -> None:
    """Write a PNG with a palette, which keeps it small."""
    figure.savefig(buffer := BytesIO(), dpi=130)
    Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )


if __name__ == "__main__":
    trips = fenxr.datasets.bengaluru()
    save(draw(trips.fen.fit(), trips), sys.argv[1] if len(sys.argv) > 1 else "bengaluru.png")
