"""Average days of an office's loads and of solar output in San Francisco, for sites with no readings of their own.

The loads are means of the US Department of Energy's medium office reference building, as NREL's REopt
distributes it. The solar output is from NREL's PVWatts 8 on the TMY3 weather of San Francisco airport,
for fixed panels that face south at a tilt of 20 degrees, with PVWatts' usual losses.
"""

from datetime import datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from evgym.core.clock import Clock

OfficeUse = Literal["electric", "cooling", "heating"]

# Percent of the year's mean, by hour of the wall clock. Two rows a season, from December to February on:
# other days, then workdays.
_OFFICE = {
    "electric": """
         47  47  49  49  51  51 113  87  87  79  74  71  69  66  50  50  56  71  49  49  50  50  47  47
         50  50  51  51  52  57 188 169 215 190 179 177 179 175 168 168 174 174 142 144 128 131  53  48
         45  42  42  42  42  42  78  63  72  68  65  65  64  63  43  42  44  41  25  31  42  42  42  42
         47  48  48  48  49  53 140 134 197 180 173 174 176 177 171 170 172 152 108 116 111 115  53  48
         45  42  42  42  42  41  55  51  69  72  71  69  68  67  47  46  50  45  30  26  38  42  42  42
         47  48  48  48  48  51  93 109 189 177 175 179 181 185 181 180 184 162 108 104  97 105  53  48
         44  42  42  42  42  42  69  53  62  61  60  62  64  63  46  44  45  45  33  40  42  42  42  42
         47  48  48  48  48  53 126 126 192 177 175 179 182 186 181 181 185 168 123 128 109 112  53  48
    """,
    "cooling": """
          0   0   0   0   0   0   0   0   0   3   6   9  16  26  35  35  24  11   0   0   0   0   0   0
          0   0   0   0   0   0   1   0   0   7  17  32  56  73  82  84  65  41  23  16  10   6   0   0
          0   0   0   0   0   0   1   4  16  36  54  67  86  94  93  95 102  76   9   0   0   0   0   0
          0   0   0   0   0   0   4  11  41  88 131 173 217 242 243 233 210 169 109  67  39  24   0   0
          0   0   0   0   0   0  37  64 128 200 235 218 228 240 243 236 286 261 104  34  10   3   0   0
          0   0   0   0   0   0  57  85 166 248 322 385 432 474 473 461 460 410 299 216 160 128   0   0
          0   0   0   0   0   0  27  28  46  87 119 152 206 227 211 178 167 139   5   0   0   0   0   0
          0   0   0   0   0   0  53  69 124 196 267 338 402 459 454 437 417 349 246 188 155 136   0   0
    """,
    "heating": """
        610 529 837 864 1111 1168 915 3201 1893 788 348  56   9   0   0   0   0   0  34  79 198 230 413 480
        123 131 394 505 758 781 155 2704 661  45   0   0   0   0   0   0   0   0   0   5  52  64   0   0
          0   0   0   0   0  34  88 164  23   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0
          3   5  16  30  58  81  27 389  37   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0
          0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0
          0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0
          0   0   0   0   0   0   1   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0   9
         13  25  19  32  74  61  13 118  11   0   0   0   0   0   0   0   0   0   0   0   0   0   0   0
    """,
}

# Watts for each kW installed, by hour of standard time. One row a month.
_SOLAR = """
      0   0   0   0   0   0   0   0  85 209 285 343 378 414 327 260  43   0   0   0   0   0   0   0
      0   0   0   0   0   0   0   8 132 259 408 476 502 508 460 337 175  28   0   0   0   0   0   0
      0   0   0   0   0   0   1  70 207 363 477 575 601 595 503 398 245  74   0   0   0   0   0   0
      0   0   0   0   0   0  22 146 292 452 529 635 631 633 543 427 303 174   6   0   0   0   0   0
      0   0   0   0   0   5  56 181 341 478 595 652 656 651 573 464 309 151  30   0   0   0   0   0
      0   0   0   0   0  12  58 191 357 482 594 668 708 712 639 512 364 195  52   0   0   0   0   0
      0   0   0   0   0   4  47 168 327 455 600 693 726 740 678 557 405 213  52   1   0   0   0   0
      0   0   0   0   0   0  27 139 313 468 580 669 716 698 645 519 343 165  25   0   0   0   0   0
      0   0   0   0   0   0  10 115 263 442 599 713 728 706 613 465 274  79   0   0   0   0   0   0
      0   0   0   0   0   0   0  83 240 341 458 505 581 548 466 330 142   6   0   0   0   0   0   0
      0   0   0   0   0   0   0  15 162 288 400 444 418 414 306 202  26   0   0   0   0   0   0   0
      0   0   0   0   0   0   0   0 111 251 344 418 429 409 312 198  42   0   0   0   0   0   0   0
"""


def _table(text: str) -> np.ndarray:
    return np.array(text.split(), float).reshape(-1, 24)


def _month(clock: Clock) -> np.ndarray:
    """From 0, for January."""
    return clock.day_number.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12


def office_load(clock: Clock, use: OfficeUse = "electric", workday: np.ndarray | None = None) -> np.ndarray:
    """(steps,) The load as a multiple of its mean over a year, constant within each hour.

    `workday` is by default Monday to Friday. Give `Rates.workday` to count holidays.
    """
    if workday is None:
        workday = (clock.day_number + 3) % 7 < 5  # 1970 began on a Thursday
    season = (_month(clock) + 1) % 12 // 3
    return _table(_OFFICE[use])[2 * season + workday, clock.hour_of_day.astype(int)] / 100


def solar_output(clock: Clock) -> np.ndarray:
    """(steps,) kW for each kW of panels, constant within each hour. The sun ignores daylight saving."""
    zone, year = ZoneInfo(clock.timezone), clock.time_of(0).year
    standard = min(zone.utcoffset(datetime(year, month, 1)) or timedelta() for month in (1, 7))
    hour = (clock.times_s + int(standard.total_seconds())) // 3600 % 24
    return _table(_SOLAR)[_month(clock), hour] / 1000
