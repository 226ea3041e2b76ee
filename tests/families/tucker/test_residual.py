import numpy as np
import pytest
from numpy.testing import assert_allclose

from fenxr.families.tucker import residual
from fenxr.numerics import tensor
from fenxr.numerics.passes import Span
from fenxr.numerics.tensor import Frame


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("rows", [slice(0, 12), slice(3, 10)], ids=["days", "rows"])
# The first two go along origins and the others along time. Seven communities are padded.
@pytest.mark.parametrize("ranks", [(2, 9), (7, 9), (7, 2), (6, 1)], ids=str)
def test_errors_and_slopes_are_the_dense_ones(monkeypatch, ranks, rows, dtype):
    monkeypatch.setattr(tensor, "_STRIP_ENTRIES", 100)
    rng, (s, k) = np.random.default_rng(0), ranks
    core, nodes, curves, values = (
        rng.standard_normal(shape, dtype)
        for shape in ((2, s, s, k), (12, s), (13, k), (2, 12, 12, 13))
    )
    values[rng.random(values.shape) < 0.4] = np.nan
    block, span = values[:, rows].copy(), Span(slice(0, 2), rows)
    results = []
    for compiled_after in (np.inf, 0):
        monkeypatch.setattr(residual, "COMPILED_AFTER", compiled_after)
        squares, found = residual.residual(block, span, core, Frame(nodes, curves))
        results.append((squares, found.core.join(), *found[1:]))
    # A process changes over at any time, so the compiled loop must not alter a bit.
    np.testing.assert_equal(*results)

    def product(formula, *parts):
        return np.einsum(formula, *parts, optimize=True)

    errors = np.zeros(values.shape)
    fitted = product("dabk,ia,jb,tk->dijt", core, nodes, nodes, curves)
    errors[:, rows] = np.nan_to_num(fitted - values)[:, rows]
    expected = (
        product("dijt,ia,jb,tk->dabk", errors, nodes, nodes, curves),
        product("dijt,dabk,jb,tk->ia", errors, core, nodes, curves)
        + product("dijt,dabk,ia,tk->jb", errors, core, nodes, curves),
        product("dijt,dabk,ia,jb->tk", errors, core, nodes, nodes),
    )
    rounding = 100 * float(np.finfo(dtype).eps)
    assert squares == pytest.approx((errors**2).sum(), rel=rounding)
    for ours, dense in zip(results[0][1:], expected, strict=True):
        assert_allclose(ours, dense, atol=rounding * np.abs(dense).max())
    np.testing.assert_array_equal(block, values[:, rows])
