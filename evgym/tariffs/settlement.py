"""What a simulator pays at the end of each billing month, to turn the running meter's charges into the real bill."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evgym.core.compiling import kernel
from evgym.core.records import record
from evgym.tariffs.episode import EpisodeBill

_ACCOUNT = record(i8="bill month step stop", bool="due")
"""`stop` is the step after the month's last."""


class Due(NamedTuple):
    """For some slots whose month has ended."""

    slots: np.ndarray
    owed: np.ndarray
    """(slots, meters, `PARTS`) Negative where the running meter charged too much."""
    free_kw: np.ndarray | None
    """(slots, meters, charges) Where the next month's running peaks start. None at the end of the episode."""


class Settlement:
    """It keeps the load of each slot's meters. An episode has one of `bills`."""

    def __init__(self, bills: Sequence[EpisodeBill], slots: int, meters: int = 1) -> None:
        self._bills = tuple(bills)
        self._accounts = np.zeros(slots, _ACCOUNT)
        self._power_kw = np.zeros((slots, meters, max(bill.rates.clock.steps for bill in bills)))

    def start(self, slots: int | np.ndarray, bill: int = 0) -> np.ndarray:
        """Return where the running peaks start."""
        self._accounts[slots] = (bill, 0, 0, self._bills[bill].months[0].steps.stop, False)
        return self._bills[bill].rates.free_kw[0]

    def record(self, power_kw: np.ndarray) -> list[Due]:
        """Call it after every step, with (slots, meters). Slots whose episode is over are passed by."""
        return list(self._settle()) if _record(power_kw, self._accounts, self._power_kw) else []

    def _settle(self) -> Iterator[Due]:
        accounts = self._accounts
        while (due := np.flatnonzero(accounts["due"])).size:
            bill, number = self._bills[accounts["bill"][due[0]]], int(accounts["month"][due[0]])
            slots = due[(accounts["bill"][due] == accounts["bill"][due[0]]) & (accounts["month"][due] == number)]
            accounts["due"][slots] = False
            power_kw, free_kw = self._power_kw[slots], None
            owed = bill.billed(power_kw, number + 1)[number] - bill.metered(
                number, power_kw, bill.free_kw(number, power_kw)
            )
            if number + 1 < len(bill.months):
                accounts["month"][slots], accounts["stop"][slots] = number + 1, bill.months[number + 1].steps.stop
                free_kw = bill.free_kw(number + 1, power_kw)
            yield Due(slots, owed, free_kw)


@kernel
def _record(now_kw: np.ndarray, accounts: np.ndarray, power_kw: np.ndarray) -> bool:
    """Return whether any slot's month has ended."""
    any_due = False
    for slot in range(len(accounts)):
        account = accounts[slot]
        if account.step < account.stop:
            for meter in range(now_kw.shape[1]):
                power_kw[slot, meter, account.step] = now_kw[slot, meter]
            account.step += 1
            account.due = account.step == account.stop
            any_due |= account.due
    return any_due
