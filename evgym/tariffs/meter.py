"""The running meter: it charges each rise of a peak when it happens, in constant time a step."""

import numpy as np

from evgym.core.compiling import inlined


@inlined
def charge_peaks(
    peaks_kw: np.ndarray,
    meter: int,
    demand_price_per_kw: np.ndarray,
    step: int,
    power_kw: float,
    ends_month: bool,
) -> float:
    """Raise the running peaks of row `meter` to `power_kw`, and return what that adds to the bill.

    `peaks_kw` is (meters, charges); `demand_price_per_kw` and `ends_month` come from `Rates`.
    """
    cost = 0.0
    for charge in range(peaks_kw.shape[1]):
        price = demand_price_per_kw[step, charge]
        if price > 0 and power_kw > peaks_kw[meter, charge]:
            cost += price * (power_kw - peaks_kw[meter, charge])
            peaks_kw[meter, charge] = power_kw
        if ends_month:
            peaks_kw[meter, charge] = 0.0
    return cost


@inlined
def paid_peak_kw(peaks_kw: np.ndarray, meter: int, demand_price_per_kw: np.ndarray, step: int) -> float:
    """The power up to which no running peak of row `meter` rises in this step. Infinite if no charge applies."""
    paid_kw = np.inf
    for charge in range(peaks_kw.shape[1]):
        if demand_price_per_kw[step, charge] > 0:
            paid_kw = min(paid_kw, peaks_kw[meter, charge])
    return paid_kw
