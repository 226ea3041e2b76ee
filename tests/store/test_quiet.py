import warnings

import pytest

from fenxr.execution.quiet import ignoring


def test_overlapping_silences_hold_to_their_ends_and_leave_the_filters_as_they_were():
    before, first, second = list(warnings.filters), ignoring("remark"), ignoring("remark")
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        warnings.warn("remark", stacklevel=1)
        with pytest.raises(UserWarning, match="other"):
            warnings.warn("other", stacklevel=1)
    assert warnings.filters == before
