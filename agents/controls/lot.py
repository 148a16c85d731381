"""The lot as a budget for the site and an urgency for each vehicle."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from evgym.agents.controls import Controls, Group, Rows, lot_inputs, read
from evgym.agents.controls.lot_inputs import SITE, SITE_INPUTS, VEHICLE, VEHICLE_INPUTS
from evgym.agents.controls.lot_shares import MARGIN_KW, in_proportion, lowered_alike, weights_and_paces
from evgym.agents.controls.lot_wiring import encode_lines, within_lines
from evgym.baselines.lot.power_cap import PowerCap
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.config import LotConfig
from evgym.evaluation.policy import Policy

LEVEL_GAIN = 0.4
PRIORITY_GAIN = 2.0
_VEHICLE_STRIDE = 3.0  # a step in the level changes the month's peak, and one in an urgency far less
_LOAD_AHEAD_HOURS = 4
_BUSY_SHARE, _FEWEST_BUSY_STEPS = 0.7, 100  # of the typical power, which the waiting vehicles could draw


class LotControls(Controls):
    """The site's `level` is a power that the agent is willing to pay for; a peak already paid for is free.

    With outputs of 0, the level is a typical day's mean power, which the vehicles share as `laxity-cap` spreads it.
    A vehicle's `urgency` moves its weight in that, and its `patience` how far it holds back for a cheaper period.
    On a wiring, the highest weight is first to get its share of what the lines carry.

    A battery holds the meter at the level, lends the vehicles a share of its power (`lend`), keeps surplus solar,
    and otherwise moves toward `store`. No vehicle is discharged.
    """

    def __init__(self, config: LotConfig) -> None:
        site = config.site
        self.config, self._layout = config, config.layout
        self.groups = (
            Group("site", 1, SITE_INPUTS, ("level",)),
            Group("vehicle", site.chargers, VEHICLE_INPUTS, ("urgency", "patience"), _VEHICLE_STRIDE),
            *[Group("battery", 1, SITE_INPUTS, ("lend", "store"))] * bool(config.battery),
        )
        self._rating_kw, self._tables = np.array(site.rating_kw, float), lot_inputs.input_tables(config)
        self._typical_by_window_kw = self._tables.calendar["typical_kw"][self._tables.first_rows[:-1]]

    def with_outputs(self, outputs: Collection[str]) -> Controls:
        return self if "urgency" in outputs else FirstLotControls(self)

    def telling(self, group: Group, samples: np.ndarray) -> np.ndarray:
        """Nights would dwarf the differences between one busy day and another, which the level should follow."""
        if group.name != "site" or self.config.battery:
            return samples
        busy: np.ndarray = samples[samples[:, SITE_INPUTS.index("waiting")] > _BUSY_SHARE]
        return busy if len(busy) >= _FEWEST_BUSY_STEPS else samples

    def _value(self, observations: np.ndarray, name: str) -> np.ndarray:
        return read(self._layout, observations, name)[:, 0]

    def _typical_kw(self, observations: np.ndarray) -> np.ndarray:
        by_window_kw: np.ndarray = self._typical_by_window_kw
        if len(by_window_kw) == 1:
            return by_window_kw
        return by_window_kw[np.rint(self._value(observations, "window")).astype(int)]

    def _loads_kw(self, observations: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The building less solar; and where levels count from: its coming peak, less half the battery's power."""
        battery_kw = self.config.battery.power_kw if self.config.battery else 0.0
        if not self.config.has_loads:
            return 0.0, -battery_kw / 2
        now_kw = self._value(observations, "building_kw") - self._value(observations, "solar_kw")
        building_kw, solar_kw = (read(self._layout, observations, f"{n}_forecast_kw") for n in ("building", "solar"))
        return now_kw, (building_kw - solar_kw)[:, :_LOAD_AHEAD_HOURS].max(axis=1) - battery_kw / 2

    def encode(self, observations: np.ndarray) -> Sequence[Rows]:
        site, vehicles = self.groups[0].blank(len(observations)), self.groups[1].blank(len(observations))
        site_inputs, vehicle_inputs = site.features.view(SITE)[:, 0, 0], vehicles.features.view(VEHICLE)[..., 0]
        site.present.fill(True)
        lot_inputs.encode(self._tables, observations, site_inputs, vehicle_inputs, vehicles.present)
        if lines := self.config.site.hardware.lines:
            encode_lines(self.config, lines, observations, vehicles.present, vehicle_inputs)
        if self.config.has_loads:
            loads = np.array(self._loads_kw(observations)) / self._typical_kw(observations)
            site_inputs["load"], site_inputs["load_ahead"] = loads
        if not (battery := self.config.battery):
            return site, vehicles
        site_inputs["stored"] = self._value(observations, "battery_kwh") / battery.capacity_kwh
        return site, vehicles, site

    def decode(self, observations: np.ndarray, rows: Sequence[Rows], outputs: Sequence[np.ndarray]) -> np.ndarray:
        config, hours = self.config, self.config.step_hours
        load_kw, zero_kw = self._loads_kw(observations)
        level_kw = zero_kw + self._typical_kw(observations) * np.exp(LEVEL_GAIN * outputs[0][:, 0, 0], dtype=float)
        limit_kw = self._value(observations, "limit_kw") if config.demand_response else config.site.limit_kw
        cap_kw = np.minimum(np.maximum(level_kw, self._value(observations, "paid_kw")), limit_kw)
        budget_kw = cap_kw - load_kw
        if battery := config.battery:
            lend, store = (0.5 + 0.5 * outputs[2][:, 0].T).clip(0, 1)
            stored_kwh = self._value(observations, "battery_kwh")
            most_out_kw = np.minimum(stored_kwh * battery.efficiency / hours, battery.power_kw)
            budget_kw = budget_kw + lend * most_out_kw
        power_kw = self._power_kw(observations, rows[1], outputs[1], budget_kw)
        if not battery:
            return to_action(config, power_kw)
        meter_kw = load_kw + power_kw.sum(axis=1)
        wanted_kw = np.minimum(
            np.maximum((store * battery.capacity_kwh - stored_kwh) / hours, -meter_kw), cap_kw - meter_kw
        )
        most_in_kw = (battery.capacity_kwh - stored_kwh) / battery.efficiency / hours
        return to_action(config, power_kw, wanted_kw.clip(-most_out_kw, most_in_kw))

    def _power_kw(self, observations: np.ndarray, rows: Rows, outputs: np.ndarray, budget_kw: np.ndarray) -> np.ndarray:
        log_weight, pace = weights_and_paces(rows.features.view(VEHICLE)[..., 0], rows.present, outputs)
        power_kw = in_proportion(self._tables, observations, rows.present, log_weight, pace, budget_kw)
        if not self.config.wiring:
            return power_kw
        return within_lines(self.config, observations, power_kw, log_weight, pace, budget_kw)

    def _vehicle_targets(self, observations: np.ndarray, rows: Rows, share: np.ndarray) -> np.ndarray:
        """More urgent where the teacher gives more than the controls' own rule would, from the same budget."""
        outputs = np.zeros((*share.shape, 2), np.float32)
        outputs[..., 0] = share - self._power_kw(observations, rows, outputs, share @ self._rating_kw) / self._rating_kw
        return outputs

    def targets(
        self, observations: np.ndarray, rows: Sequence[Rows], actions: np.ndarray, teacher: Policy
    ) -> Sequence[np.ndarray]:
        asked = actions[:, : len(self._rating_kw)]
        share = (asked if self.config.vehicle_to_grid else (asked + 1) / 2).clip(0, 1) * rows[1].present
        load_kw, zero_kw = self._loads_kw(observations)
        if isinstance(teacher, PowerCap):  # its actions show its caps only on the few steps that raise the peak
            cap_kw = teacher.period_cap_kw(self._layout.view(observations))
        else:
            cap_kw = np.maximum(load_kw + share @ self._rating_kw, self._value(observations, "paid_kw"))
            cap_kw[load_kw + rows[1].present @ self._rating_kw <= cap_kw] = np.nan  # any higher one would do the same
        level = np.log((cap_kw - zero_kw).clip(min=MARGIN_KW) / self._typical_kw(observations)) / LEVEL_GAIN
        battery = [np.full((len(actions), 1, 2), np.nan)] * bool(self.config.battery)
        return level[:, None, None], self._vehicle_targets(observations, rows[1], share), *battery


class FirstLotControls(LotControls):
    """The first release's, which its agents and `UseControls` keep.

    A vehicle's `priority` gives its share of full power. Where the budget is short, all shares are lowered by the
    same amount, so with outputs of 0 the vehicles share equally.
    """

    def __init__(self, todays: LotControls) -> None:
        vars(self).update(vars(todays))  # the tables are the same, and refitting each replayed month takes time
        site, vehicles, *battery = todays.groups
        self.groups = (site, replace(vehicles, outputs=("priority",)), *battery)

    def _power_kw(self, observations: np.ndarray, rows: Rows, outputs: np.ndarray, budget_kw: np.ndarray) -> np.ndarray:
        shares = 1 + PRIORITY_GAIN * outputs[..., 0].astype(float)
        power_kw = lowered_alike(self._tables, observations, rows.present, shares, budget_kw)
        if not self.config.wiring:
            return power_kw
        return within_lines(self.config, observations, power_kw, shares, shares.clip(0, 1), budget_kw)
