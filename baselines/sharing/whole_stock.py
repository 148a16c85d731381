"""Commitments for one scenario that are made for a whole swap stock.

The tuned solver commits for a fractional stock. On a small network one battery is a large part of a peak, so other
commitments are better once the stock is rounded. No order of rounding always wins, so three are tried.
A small network that is planned by day branches on each day's stock and batteries together.
"""

from collections.abc import Iterator

import highspy
import numpy as np

from evgym.baselines.sharing.commitments import OPEN
from evgym.baselines.sharing.effort import Deadline, Effort
from evgym.baselines.sharing.extensive import Extensive
from evgym.baselines.sharing.model import Model
from evgym.baselines.sharing.peaks import Peaks
from evgym.baselines.sharing.recourse import Recourse, Sample
from evgym.baselines.sharing.rounding import round_devices, round_directions
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.sharing.search import LocalSearch
from evgym.baselines.solver import Solution
from evgym.envs.sharing.site import SharingSite

_MOST_SITE_HOURS = 100
_TRIALS_AN_HOUR = 12
_DAY_SEARCH = {"presolve": "on", "mip_max_nodes": 100, "mip_rel_gap": 1e-3, "mip_pscost_minreliable": 0}


def whole_stock_plans(
    network: SharingSite, demand: Demand, modes: np.ndarray, effort: Effort
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Commitments, each with its stock after every hour. `modes` are the solver's. A large network gets none."""
    if demand.electric_kw.size > _MOST_SITE_HOURS:
        return
    for start in (_stock_last(network, demand, modes), _stock_first(network, demand), _hour_by_hour(network, demand)):
        LocalSearch(start).run(effort.trials, Deadline())
        round_directions(start, Deadline())
        yield start.modes, start.mean(start.model.stock[:, 1:]).round()


def _stock_last(network: SharingSite, demand: Demand, modes: np.ndarray) -> Sample:
    sample = Sample.of(network, demand, Deadline(), modes)
    for kind in ("meter", "rack", "link"):
        sample.modes[:, sample.model.columns[kind]] = OPEN
    _fix_stock(sample, len(modes))
    return sample


def _stock_first(network: SharingSite, demand: Demand) -> Sample:
    sample = Sample.of(network, demand, Deadline())
    _fix_stock(sample, sample.model.hours)
    round_devices(sample, range(sample.model.hours), Deadline())
    return sample


def _hour_by_hour(network: SharingSite, demand: Demand) -> Sample:
    """As `mpc` does."""
    sample = Sample.of(network, demand, Deadline())
    for hour in range(sample.model.hours):
        round_devices(sample, range(hour, hour + 1), Deadline())
        LocalSearch(sample).run(_TRIALS_AN_HOUR, Deadline())
        _fix_stock(sample, hour + 1)
    return sample


def _fix_stock(sample: Sample, hours: int) -> None:
    sample.settle(everything=True)
    recourse, variables = sample.programs[0], sample.model.stock[0, 1 : hours + 1]
    stock = recourse.solve_whole(hours)[1][variables].round()
    recourse.limit(variables, stock, stock)
    sample.settle(everything=True)


def branch_on_day(sample: Sample, peaks: Peaks, hours: int, deadline: Deadline) -> None:
    """Decide the batteries and the stock in the first hours, if a short branch and bound finds any."""
    own = sample.model
    model = Model(own.network, own.demand, own.state)
    extensive = Extensive(model, ["battery"], valid_inequalities=False)
    program = Recourse(model)
    program.commit(sample.modes)
    peaks.expect(program, own.state)
    later = np.concatenate([switch[hours:].ravel() for switch in extensive.switch.values()])
    for variables, whole in ((later, False), (model.stock[0, 1 : hours + 1].ravel(), True)):
        kinds = np.full(len(variables), whole, np.uint8)
        program.highs.changeColsIntegrality(len(variables), variables.astype(np.int32), kinds)
    for name, value in {**_DAY_SEARCH, "time_limit": deadline.left_s}.items():
        program.highs.setOptionValue(name, value)
    program.highs.run()
    if program.highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return
    solution, batteries = Solution(program.values(), np.inf, -np.inf), own.columns["battery"]
    sample.modes[:hours, batteries] = extensive.modes(solution)[:hours, batteries]
    stock = solution[model.stock[0, 1 : hours + 1]].round()
    sample.programs[0].limit(own.stock[0, 1 : hours + 1], stock, stock)
    sample.settle(everything=True)
