"""What a model says of itself: in its repr, in the report and on the command line."""

from typing import Any

import pandas as pd

from fenxr.families import FAMILIES
from fenxr.labels.axes import some
from fenxr.labels.conditions import Conditions
from fenxr.labels.layout import Layout
from fenxr.model.findings import Findings

#: The reasons to stop that count as convergence.
SETTLED = ("tol", "precision")


def layout_of(model: Findings) -> Layout:
    return model._layout


def observed_share(model: Findings) -> float:
    return model._fitted.coverage.mean()


def conditions_of(model: Findings) -> dict[str, Any]:
    """Return a model's holidays, as a country's code or their number, and its covariates' names."""
    told = Conditions.parse(model._fitted.conditions)
    return {"holidays": told.country or len(told.dates) or None, "covariates": list(told.scales)}


def seen_days(model: Findings) -> pd.Index:
    """Return the days on which a model has observed anything."""
    return model._layout.days[model._fitted.seen_days]


def summary(model: Findings) -> dict[str, str]:
    fitted, (days, nodes, _, slots) = model._fitted, model._layout.shape
    ranks, passes, reason = fitted.ranks, fitted.history.passes, fitted.stop_reason
    alphas = ", ".join(f"{alpha:.3g}" for alpha in dict.fromkeys(ranks.smoothing))
    rows = {
        "data": f"{nodes} nodes, {slots} time slots, {days} day{'s' * (days != 1)}, "
        f"{observed_share(model):.0%} observed",
        "model": fitted.model.description,
        "ranks": f"{ranks.n_communities} communities, {ranks.n_basis} basis curves, "
        f"smoothing {alphas}",
        "fit": f"{'converged' if reason in SETTLED else 'not converged'} ({reason}) "
        f"after {len(passes)} iterations and {passes[-1]:.0f} passes",
    }
    layout, (holidays, covariates) = model._layout, conditions_of(model).values()
    if layout.names["day"] in layout.coords.coords:
        rows["last day"] = some(layout.days[[layout.numbers.argmax()]]).strip("'")
    if holidays:
        listed = f"{holidays} listed date{'s' * (holidays != 1)}"
        rows["holidays"] = holidays if isinstance(holidays, str) else listed
    if covariates:
        rows["covariates"] = ", ".join(covariates)
    if layout.outages is not None:
        rows["outages"] = f"{len(layout.outages)}, taken as unobserved"
    if fitted.reason:
        rows["likelihood"] = f"{FAMILIES[fitted.family].likelihood.title()}, {fitted.reason}"
    if (search := fitted.search) is not None:
        error, average = search.errors[search.chosen], search.average_error
        rows["held-out error"] = f"{error:.4g}, against {average:.4g} for a simple average"
        rows["held-out error"] += f" (root mean {search.measure})" if search.measure else ""
    return rows


def as_text(title: str, rows: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name + ':':16}{text}" for name, text in rows.items())])
