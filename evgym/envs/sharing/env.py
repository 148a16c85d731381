"""`evgym/EnergySharing-v0`."""

from evgym.envs.common.env import SimulatorEnv
from evgym.envs.common.vector import SimulatorVectorEnv
from evgym.envs.sharing.simulator import SharingSimulator


class SharingEnv(SimulatorEnv):
    """Commercial buildings and charging stations that share electricity, after Quddus et al. (2018).

    A step is an hour. The policy sets devices and links. At each site the grid then settles what is left,
    within its limits. What is still lacking is a shortage, which is bought from outside at a penalty,
    and what cannot be sold is spilled.

    ## Action
    Six entries for each building, then five for each station, then one for each link; 0 leaves a device idle.
    - A building's `generator` and `boiler` are on above 0. The entry is the generator's output, and the most
      that the boiler supplies of the heat that is lacking, as shares of their ratings.
    - Its `battery` and `heat_store` charge above 0 and discharge below it, by that share of their highest
      rate. Less than the lowest rate is rounded to it or to nothing.
    - A station's `v2g` is the share of the vehicles' offer that it buys, and `swaps` the share of its
      batteries that it hands to vehicles. `rack` charges (above 0) or discharges a battery at that share of
      its plugs. Batteries are rounded to whole ones.
    - Both end with `import_limit` and `export_limit`: -1 closes that side of the meter, and 0 or more opens it.
    - A link's `flow` is a share of its limit: forward above 0, which is toward the station if it is generated.

    `info` has `import_kw`, `export_kw`, `shortage_kw` and `heat_shortage_kw`, and the cuts: `cut_range` (beyond
    -1 and 1), `cut_store_kw`, `cut_batteries`, `cut_site_limit_kw` and `cut_grid_limit_kw`. It also has the parts of
    the hour's cost and `unmet_kwh`, the electricity that is short, named as in the summary.

    ## Observation
    `view(observation)` gives it by name, in real units. For each building: this hour's `electric_kw` and
    `heat_kw` (what cooling and heating take), `battery_kwh` and `heat_store_kwh`. For each station:
    `vehicles_kw`, the `stock` of full batteries and the `v2g_kw` on offer. For both: running peaks, solar output,
    import limit, hours to an outage, and `later_` forecasts 1, 2, 4 and 8 hours ahead. Then the links' limits,
    the clock and the prices. `config.site` has the forecasts of all hours.

    ## Reward
    Minus the hour's cost, in the tariff's money: every meter's bill less sales, fuel, hours on, carbon tax,
    link fees, vehicle-to-grid supply, the stock held, and shortages. The last hour adds the price of refilling
    the stores that end below their start. Prices are marginal ones, and each billing month's last hour settles a
    tariff's tiers, ratchet and minimums for every meter.

    ## End of an episode
    It terminates after `hours` steps. `info["summary"]` has the totals.
    """

    simulator_class = SharingSimulator


class SharingVectorEnv(SimulatorVectorEnv):
    """Many networks at once. `SharingEnv` describes the actions, observations and rewards."""

    simulator_class = SharingSimulator
