"""`evgym/Octopus-v0`."""

from evgym.envs.common.env import SimulatorEnv
from evgym.envs.common.vector import SimulatorVectorEnv
from evgym.envs.octopus.simulator import OctopusSimulator


class OctopusEnv(SimulatorEnv):
    """A day in a parking structure whose chargers have several cables, after Ramos Muñoz and Jabbari (2022).

    The config's assignment rule gives each vehicle one cable for all its stays. Cables are numbered charger
    after charger (`config.site.first_cable`), and within a charger in order of first arrival.

    ## Action
    One number for each cable: the share of the step for which it charges, from -1 (none) to 1 (all of it).
    A cable that charges draws its vehicle's full rate from the start of the step, and holds that much of the
    charger's output for the whole step. A charger switches on the cables with the largest shares first (the lower
    cable in a tie), passing over full vehicles and those for which its output is too small. With `partial_power`
    the number is the share of the full rate, and a charger that is asked for too much scales all its cables alike.
    `info` has `power_kw`, `unmet_kwh`, `flat_kwh`, and the cuts as `cut_cable_kw` (beyond [-1, 1]),
    `cut_vehicle_kw` and `cut_charger_kw`. It also has the parts of the step's cost, named as in the summary.

    ## Observation
    `view(observation)` gives it by name, in real units. For each cable: `plugged`; `room_kwh`, what the vehicle
    can still take in this stay; `need_kwh` and `hours_left`, over all its stays to come; `rate_kw`; and the
    `vehicle`'s number. For each cable and stay, the plan: `arrival_step`, `departure_step`, and the energy that the
    vehicle can (`most_kwh`) and must (`least_kwh`) have taken by that departure. All are 0 for a cable without a
    vehicle and, if information is `on-arrival`, until the first arrival. For the meter: the last `power_kw`, each
    demand charge's running `peak_kw`, and `paid_kw`, up to which no peak rises now. Then the time, the base load
    and the prices.

    ## Reward
    Minus the step's part of the cost of a month of such days: energy, rises of the peaks, fixed charges, what
    vehicles lack when they leave for good, and what a vehicle that leaves lacks to finish its next drive.
    Prices are marginal ones, and the last step settles a tariff's tiers, minimums and demand windows.

    ## End of an episode
    It terminates after 24 hours, at 04:00. `info["summary"]` has the totals.
    """

    simulator_class = OctopusSimulator


class OctopusVectorEnv(SimulatorVectorEnv):
    """Many parking structures at once. `OctopusEnv` describes the actions, observations and rewards."""

    simulator_class = OctopusSimulator
