from dataclasses import replace

import numpy as np
import pytest

import evgym
from support.rules import EnvironmentRules


class TestAssignment(EnvironmentRules):
    @pytest.fixture
    def config(self, monkeypatch):
        monkeypatch.setattr("evgym.baselines.assignment.heuristics._TUNING_DAYS", 30)  # the rules hold however tuned
        return evgym.load_config("assignment-small", {"days": 3, "building.mean_kw": 40})

    def with_other_future(self, config, scenario):
        """From the sixth vehicle on the requests differ, the first day is longer, and later loads are higher."""
        request_kwh = np.where(np.arange(len(scenario.request_kwh)) < 5, scenario.request_kwh, 6.6)
        building_kw = scenario.building_kw + np.array([[0], [9], [9]])
        per_day = scenario.per_day + np.array([1, -1, 0])
        return replace(scenario, per_day=per_day, request_kwh=request_kwh, building_kw=building_kw), 5
