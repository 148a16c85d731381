from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evgym.baselines.bills import BillTerms
from evgym.baselines.solver import Program
from evgym.core.clock import Clock
from evgym.tariffs.episode import EpisodeBill
from evgym.tariffs.months import EarlierPeaks, months_of
from evgym.tariffs.rates import Rates
from support.tariffs import tariffs

KW, KWH = 40, 8000
CLOCK = Clock.of_days(date(2019, 6, 30), 2, 30, "UTC")


def bound_and_bill(tariff, seed, whole):
    """Of one load, which the program is held to while its ranges allow many others."""
    generator = np.random.default_rng(seed)
    power_kw = generator.uniform(*generator.choice([(0, KW), (-KW / 2, KW), (-KW, KW / 2)]), CLOCK.steps)
    earlier = (EarlierPeaks(date(2019, 5, 1), generator.uniform(0, 1.5 * KW, 3)),)
    bill = EpisodeBill(months_of(tariff, CLOCK), Rates.of(tariff, CLOCK), np.zeros(CLOCK.steps), earlier)
    program = Program()
    flows = (program.variables(CLOCK.steps, kw.clip(min=0), kw.clip(min=0)) for kw in (power_kw, -power_kw))
    below_kw, above_kw = generator.uniform(0, KW, (2, CLOCK.steps))
    terms = BillTerms(program, bill, *flows, power_kw - below_kw, power_kw + above_kw, whole=whole)
    solution = program.solve(gap=0) if whole else terms.search(program.to_highs())
    return solution.bound, bill.billed(power_kw).sum()


@settings(max_examples=60)
@given(tariffs(KW, KWH), st.integers(0, 1000), st.booleans())
def test_no_load_is_priced_above_its_bill(tariff, seed, whole):
    bound, billed = bound_and_bill(tariff, seed, whole)
    assert bound <= billed + 1e-4


@settings(max_examples=40)
@given(tariffs(KW, KWH), st.integers(0, 1000))
def test_tiers_are_exact_where_periods_share_their_steps_and_none_is_in_kwh_per_kw(tariff, seed):
    day, night = tariff.model_dump()["energy"]
    day["tiers"] = [tier | {"up_to_kwh_per_kw": None} for tier in day["tiers"] if tier["up_to_kwh"]]
    night["price_per_kwh"] = day["price_per_kwh"] / 2
    night["tiers"] = [tier | {"price_per_kwh": tier["price_per_kwh"] - night["price_per_kwh"]} for tier in day["tiers"]]
    bound, billed = bound_and_bill(tariff.replace(energy=[day, night]), seed, whole=True)
    assert bound == pytest.approx(billed, abs=1e-3)
