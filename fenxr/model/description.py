"""What a model says of itself: in its repr, in the report and on the command line."""

from fenxr.families import FAMILIES
from fenxr.labels.layout import Layout
from fenxr.model.findings import Findings

#: The reasons to stop that count as convergence.
SETTLED = ("tol", "precision")


def layout_of(model: Findings) -> Layout:
    return model._layout


def observed_share(model: Findings) -> float:
    return model._fitted.coverage.mean()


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
    if fitted.reason:
        rows["likelihood"] = f"{FAMILIES[fitted.family].likelihood.title()}, {fitted.reason}"
    if (search := fitted.search) is not None:
        error, average = search.errors[search.chosen], search.average_error
        rows["held-out error"] = f"{error:.4g}, against {average:.4g} for a simple average"
        rows["held-out error"] += f" (root mean {search.measure})" if search.measure else ""
    return rows


def as_text(title: str, rows: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name + ':':16}{text}" for name, text in rows.items())])
