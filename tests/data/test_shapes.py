from datetime import date

import numpy as np
import pytest

from evgym.core.clock import Clock
from evgym.data.shapes import office_load, solar_output
from support import SHARED_DATA, needs_shared_data

ZONE = "America/Los_Angeles"
YEAR = Clock.of_days(date(2017, 1, 1), 365, 60, ZONE)


@pytest.mark.parametrize("use", ["electric", "cooling", "heating"])
def test_a_load_averages_one_over_a_year(use):
    assert office_load(YEAR, use).mean() == pytest.approx(1, abs=0.04)  # holidays count as workdays here


def test_the_office_is_busy_on_workdays_only():
    friday, saturday = office_load(Clock.of_days(date(2019, 6, 21), 2, 15, ZONE)).reshape(2, 96)
    assert friday[56] > 2 * saturday[56]
    holiday = office_load(Clock.of_days(date(2019, 6, 21), 1, 15, ZONE), workday=np.zeros(96, bool))
    np.testing.assert_array_equal(holiday, saturday)


def test_the_sun_ignores_daylight_saving():
    before, after = (solar_output(Clock.of_days(date(2019, 3, day), 1, 60, ZONE)) for day in (9, 11))
    np.testing.assert_array_equal(np.roll(before, 1), after)
    assert before.argmax() in (11, 12) and before[:5].sum() == 0


@needs_shared_data
def test_the_electric_shape_follows_the_reference_office():
    hourly = 8760 * np.loadtxt(SHARED_DATA / "buildings" / "sf_medium_office_electric_norm.dat")
    assert np.corrcoef(hourly, office_load(YEAR))[0, 1] > 0.88
