"""What every test shares: figures without a screen, and data that the project does not ship."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

plt.switch_backend("Agg")


@pytest.fixture(autouse=True)
def close_figures() -> Iterator[None]:
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def shared() -> Callable[[str], Path]:
    """Find a file such as "reference/t_fusion_n100.csv" under BAYESFUSION_DATA, or skip."""

    def find(relative: str) -> Path:
        folder = os.environ.get("BAYESFUSION_DATA")
        if not folder:
            pytest.skip(f"needs {relative}, and BAYESFUSION_DATA is not set")
        path = Path(folder, relative)
        if not path.exists():
            pytest.skip(f"needs {relative}, which is not under BAYESFUSION_DATA")
        return path

    return find
