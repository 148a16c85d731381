import numpy as np

from evgym.tariffs.meter import paid_peak_kw


def test_the_paid_peak_is_the_lowest_of_those_that_count_in_the_step():
    peaks_kw, price_per_kw = np.array([[0.0, 0.0], [50.0, 20.0]]), np.array([[9.0, 9.0], [9.0, 0.0], [0.0, 0.0]])
    assert [paid_peak_kw(peaks_kw, 1, price_per_kw, step) for step in range(3)] == [20, 50, np.inf]
