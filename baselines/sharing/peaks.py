"""A month's demand charges, for a program that sees only some of the month."""

import numpy as np

from evgym.baselines.sharing.effort import Deadline
from evgym.baselines.sharing.recourse import Recourse
from evgym.baselines.sharing.relaxation import Relaxation
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.sharing.stretches import WarmStarts, fresh_state, stretches
from evgym.baselines.solver import INFINITY
from evgym.envs.sharing.site import SharingSite, State
from evgym.tariffs.rates import Peak

_SHARPNESS = 8
"""An hour's weight is its load to this power, so a quiet day bears next to nothing of a charge."""


class Peaks:
    """Each charge's shares among the hours, and the peak that each site is expected to pay for anyway."""

    def __init__(self, network: SharingSite, target_kw: np.ndarray | None = None) -> None:
        self.network = network
        load_kw = (network.sites.electric_kw - network.sites.solar_kw).sum(axis=1).clip(min=1e-3)
        self._whole = {(peak.month, peak.charge): peak for peak in network.rates.peaks()}
        self._weights = {
            key: (load_kw[peak.steps] / load_kw[peak.steps].max()) ** _SHARPNESS for key, peak in self._whole.items()
        }
        months, charges = network.rates.free_kw.shape
        self.target_kw = np.zeros((months, len(network.names), charges)) if target_kw is None else target_kw
        """(months, sites, charges)"""

    def share(self, peak: Peak, hours: slice) -> float:
        """What these hours bear of a charge. The shares of a month's stretches add up to 1."""
        steps, weights = self._whole[peak.month, peak.charge].steps, self._weights[peak.month, peak.charge]
        return float(weights[(steps >= hours.start) & (steps < hours.stop)].sum() / weights.sum())

    def split(self, recourse: Recourse) -> None:
        """Price each peak at the program's share. A month's peak is no lower than any mean of its stretches' peaks."""
        for peak, _, rise_kw in recourse.model.peaks:
            recourse.reprice(rise_kw, peak.price_per_kw * self.share(peak, recourse.model.during))

    def aim(self, demand: Demand, deadline: Deadline) -> None:
        """Set the targets to the scenarios' mean peaks, each from the stretch that bears most of its charge."""
        spans, starts = stretches(self.network), WarmStarts()
        heaviest = {
            key: int(np.argmax([self.share(peak, span) for span in spans])) for key, peak in self._whole.items()
        }
        self.target_kw[:] = 0
        for index in sorted(set(heaviest.values())):
            for scenario in demand.select(hours=spans[index]).each():
                recourse = Relaxation(self.network, scenario, fresh_state(self.network, spans[index].start), deadline)
                self.split(recourse)
                starts.solve(recourse)
                values = recourse.values()
                for peak, paid_kw, rise_kw in recourse.model.peaks:
                    if heaviest[peak.month, peak.charge] == index:
                        self.target_kw[peak.month, :, peak.charge] += (
                            paid_kw + values[rise_kw[0, 0]]
                        ) / demand.scenarios

    def expect(self, recourse: Recourse, state: State) -> None:
        """Where a charge outlasts the program, import is free up to the target, and later days share in a rise.

        If the days left were all like these, a rise would cost the program only its share of the hours left. If
        none needed it, it would cost the whole charge. It is priced at the geometric mean of the two.
        """
        model = recourse.model
        for peak, paid_kw, rise_kw in model.peaks:
            steps = self._whole[peak.month, peak.charge].steps
            free_kw = self.target_kw[peak.month, :, peak.charge] * (steps[-1] >= model.during.stop)
            if peak.month == self.network.rates.month[state.hour]:
                free_kw = np.maximum(free_kw, state.peak_kw[:, peak.charge])
            recourse.limit(rise_kw, (free_kw - paid_kw).clip(min=0), INFINITY)
            if steps[-1] >= model.during.stop:
                seen = np.count_nonzero(peak.steps >= state.hour) / np.count_nonzero(steps >= state.hour)
                recourse.reprice(rise_kw, peak.price_per_kw * np.sqrt(seen))


def peaks_after(network: SharingSite, state: State, import_kw: np.ndarray) -> np.ndarray:
    """The meters' peaks after these hours of import, which are (hours, sites)."""
    rates, stop = network.rates, state.hour + len(import_kw)
    month = rates.month[min(stop, len(rates.month) - 1)]
    peak_kw = state.peak_kw if month == rates.month[state.hour] else rates.free_kw[month]
    watching = (rates.demand_price_per_kw[state.hour : stop] > 0) & (rates.month[state.hour : stop, None] == month)
    return np.maximum(peak_kw, (import_kw[..., None] * watching[:, None]).max(axis=0))
