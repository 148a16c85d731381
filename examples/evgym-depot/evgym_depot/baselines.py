"""Today's practice, a controller, and perfect foresight."""

import numpy as np

import evgym


class Uncontrolled(evgym.Policy):
    def act(self, observation: np.ndarray) -> np.ndarray:
        return np.ones(1)


class CheapestHours(evgym.Policy):
    """Takes now what the hours that are forecast to be cheaper cannot deliver."""

    def reset(self) -> None:
        self.prices = np.array(self.config.price_per_kwh)

    def act(self, observation: np.ndarray) -> np.ndarray:
        view = self.config.layout.view(observation)
        cheaper_hours = np.count_nonzero(self.prices[round(view.hour) + 1 :] < view.price_per_kwh)
        share = np.clip(view.need_kwh / self.config.limit_kw - cheaper_hours, 0, 1)
        return np.array([2 * share * (view.price_per_kwh < self.config.unmet_price_per_kwh) - 1])


class Oracle(CheapestHours):
    """The same rule on the true prices, which is optimal."""

    clairvoyant = True

    def foresee(self, scenario: np.ndarray) -> None:
        self.prices = scenario
