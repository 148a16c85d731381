"""The largest lot that is accepted. Beyond any of these, a run needs more than about 24 GB."""

from evgym.envs.common.sizes import check_size

MOST_CHARGERS = 65_535  # the kernels number chargers in 16 bits
MOST_VEHICLES = 150_000_000


def check_charger_steps(chargers: int, steps: int) -> None:
    """For a table of each charger's power in each step."""
    fix = "Use fewer chargers or days, or longer steps."
    check_size("'chargers', 'days' and 'step_minutes'", chargers * steps, "charger steps", 3_000_000_000, fix)


def check_forecasts_held(episodes: int, vehicles: int) -> None:
    fix = "Use fewer environments, arrivals or days, or set driver_history = false."
    check_size("num_envs and the arrivals", episodes * vehicles, "forecasts at once", 15_000_000, fix)


def check_vehicles_held(episodes: int, vehicles: int) -> None:
    fix = "Use fewer environments, arrivals or days."
    check_size("num_envs and 'arrivals.per_day'", episodes * vehicles, "vehicles at once", 2 * MOST_VEHICLES, fix)
