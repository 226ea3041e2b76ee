import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    """Return Axes that pyplot knows nothing of."""
    return Figure(figsize=(9, 6), dpi=50).add_subplot()
