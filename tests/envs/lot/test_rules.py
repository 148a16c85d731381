from dataclasses import replace

import numpy as np
import pytest

from support.lots import BUSY_DAY, EVERYTHING, lot
from support.rules import EnvironmentRules

NOON = 48


@pytest.fixture(autouse=True)
def short_tuning(monkeypatch):
    """The rules hold however well the caps are tuned."""
    monkeypatch.setattr("evgym.baselines.lot.power_cap._TUNING_DAYS", 4)


class TestLot(EnvironmentRules):
    @pytest.fixture
    def config(self):
        return lot(**BUSY_DAY, chargers=8)

    def policy_names(self, config):
        """Without a history, the cap that does without it is `laxity-cap` itself."""
        return [name for name in super().policy_names(config) if config.has_forecasts or "no-history" not in name]

    def with_other_future(self, config, scenario):
        """From noon on, other vehicles come, those still there leave at other times, and the weather differs."""
        later = scenario.arrival_hour > 12.5
        stays_on = scenario.arrival_hour + scenario.stay_hours > 12.5
        other = replace(
            scenario,
            arrival_hour=np.where(later, scenario.arrival_hour / 2 + 6.5, scenario.arrival_hour),
            stay_hours=scenario.stay_hours + 3 * stays_on,
            energy_kwh=scenario.energy_kwh + 9 * later,
        )
        if config.has_loads:
            other = replace(other, loads_kw=scenario.loads_kw.copy())
            other.loads_kw[[0, 2], NOON:] *= 0.5
        return other, NOON


class TestEquippedLot(TestLot):
    """All that is linear is on, so the oracle is still exact."""

    @pytest.fixture
    def config(self):
        return lot(
            **{**EVERYTHING, "current": None}, information="declared", driver_history=True, drivers={"regulars": 20}
        )
