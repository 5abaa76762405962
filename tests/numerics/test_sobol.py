import numpy as np
import pytest
from scipy.stats import qmc

from episteer._numerics import sobol


@pytest.mark.parametrize(("count", "size"), [(1, 1), (2, 3), (2048, 12), (2**14, 70), (8, 2000)])
def test_the_points_are_scipys(count, size):
    ours, theirs = np.random.default_rng(size), np.random.default_rng(size)
    np.testing.assert_array_equal(sobol.sobol_points(count, size, ours), qmc.Sobol(size, seed=theirs).random(count))
    assert ours.random() == theirs.random()


def test_scipy_makes_them_if_its_table_has_moved(monkeypatch, tmp_path):
    assert sobol._TABLE.exists()
    expected = sobol.sobol_points(16, 4, np.random.default_rng(0))
    monkeypatch.setattr(sobol, "_TABLE", tmp_path / "gone.npz")
    np.testing.assert_array_equal(sobol.sobol_points(16, 4, np.random.default_rng(0)), expected)
