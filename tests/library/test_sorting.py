import numpy as np

from rtlfp.dsp.sorting import median


def test_the_median_and_the_order_are_numpys_at_any_length():
    rng = np.random.default_rng(0)
    for count in [*range(1, 140), 1023, 1024, 1025]:
        for values in (rng.normal(size=count), rng.integers(3, size=count).astype(float)):
            work = values.copy()
            assert median(work) == np.median(values)
            assert np.array_equal(work, np.sort(values))
