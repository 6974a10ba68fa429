import matplotlib
import matplotlib.pyplot as plt
import pytest

from tests import quick_compile

matplotlib.use("Agg")
quick_compile.configure()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
