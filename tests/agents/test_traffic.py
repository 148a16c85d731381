import numpy as np
import pandas as pd
import pytest

from evgym.agents.settings import settings_for
from support.records import commuters, site


@pytest.mark.parametrize(
    ("first", "spells_kwh", "spread"),
    [
        ("2024-01-01", (10, 10, 10), 0.05),
        ("2024-01-01", (10, 11, 12.1), 0.19),  # twice the logarithm of 1.1
        ("2024-01-01", (11, 10, 10), 0.13),  # and that over the root of 2
        ("2024-01-01", (5, 10, 20), 0.3),
        ("2024-03-01", (10, 10, 10), 0.3),  # too few weeks to tell
    ],
)
def test_training_expects_as_much_change_as_the_earlier_weeks_show(tmp_path, first, spells_kwh, spread):
    table = commuters(first, "2024-05-31", charging_time=False)
    spell = (table["Start"] - pd.Timestamp("2024-05-01")).dt.days // 28 + 3
    table["Energy (kWh)"] = np.array([*spells_kwh, 25])[spell.clip(0, 3)]  # the replayed month must not count
    config = site(tmp_path, table, **{"replay.start": "2024-05-01"})
    assert settings_for(config, {}).traffic_spread == spread
    assert settings_for(config, {"traffic_spread": 0.5}).traffic_spread == 0.5
