"""The generator of vehicles, for one episode or for a batch of them."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evgym.core.compiling import lean
from evgym.envs.common.streams import STREAM, catch_up, normal, poisson, seeded, stream_of, uniform
from evgym.envs.common.threads import Threads
from evgym.envs.lot.arrivals import BLOCK_HOURS, BLOCKS, Arrivals, Statements

EACH_VEHICLE = ("arrival_hour", "stay_hours", "energy_kwh", "stated_stay_hours", "stated_energy_kwh", "place")
ARRIVAL, STAY, ENERGY, STATED_STAY, STATED_ENERGY, PLACE = range(len(EACH_VEHICLE))


class Batch(NamedTuple):
    """The vehicles of some episodes, end to end."""

    edges: np.ndarray
    """(episodes + 1,) Where each episode's vehicles start."""
    table: np.ndarray
    """(`EACH_VEHICLE`, vehicles)"""
    order: np.ndarray
    """(vehicles,) Each episode's, counted from its first, in order of arrival."""


class VehicleGenerator:
    def __init__(self, arrivals: Arrivals, stated: Statements) -> None:
        self._spread = arrivals.per_day_spread
        self._log_moments = np.concatenate([arrivals.log_stay(), arrivals.log_energy()])
        self._errors = (stated.share, stated.stay_bias, stated.stay_error, stated.energy_bias, stated.energy_error)

    def episode(self, generator: np.random.Generator, expected: np.ndarray, day_start_hour: np.ndarray) -> np.ndarray:
        """The five arrays of a scenario. The generator goes on after them."""
        streams, counts = self._continued([generator], expected)
        table = self.vehicles(streams, counts, day_start_hour, True).table
        catch_up(generator, streams[0])
        return table[:PLACE]

    def episodes(
        self, seeds: Sequence[int], expected: np.ndarray, day_start_hour: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.random.Generator]]:
        """Each seed's `episode`, with a generator that goes on after it until the next is taken."""
        streams, counts = self.counts(seeds, expected, Threads())
        batch, generator = self.vehicles(streams, counts, day_start_hour, True), np.random.default_rng(0)
        for stream, (first, stop) in zip(streams, pairwise(batch.edges.tolist()), strict=True):
            catch_up(generator, stream)
            yield batch.table[:PLACE, first:stop], generator

    def counts(self, seeds: Sequence[int], expected: np.ndarray, threads: Threads) -> tuple[np.ndarray, np.ndarray]:
        """Each episode's stream, and its (days, blocks) arrivals."""
        if self._spread:
            return self._continued([np.random.default_rng(seed) for seed in seeds], expected)
        streams, counts = seeded(seeds), np.empty((len(seeds), *expected.shape), np.int64)
        threads.share(_count)(0, len(seeds), counts, streams, expected)
        return streams, counts

    def _continued(self, generators: list[np.random.Generator], expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """NumPy counts for generators that exist anyway, so a single environment has less to compile."""
        spread, counts = self._spread, np.empty((len(generators), *expected.shape), np.int64)
        for episode, generator in enumerate(generators):
            busy = generator.gamma(spread**-2, spread**2, (len(expected), 1)) if spread else 1.0
            counts[episode] = generator.poisson(expected * busy)
        return np.array([stream_of(generator) for generator in generators], STREAM), counts

    def vehicles(self, streams: np.ndarray, counts: np.ndarray, day_start_hour: np.ndarray, stating: bool) -> Batch:
        """Without `stating`, nobody states anything, which saves a third of the time."""
        edges = np.zeros(len(counts) + 1, np.int64)
        counts.sum(axis=(1, 2)).cumsum(out=edges[1:])
        batch = Batch(edges, np.empty((len(EACH_VEHICLE), edges[-1])), np.empty(edges[-1], np.int64))
        _draw(*batch, streams, counts, day_start_hour, self._log_moments, self._errors, stating)
        return batch


@lean
def _count(first: int, stop: int, counts: np.ndarray, streams: np.ndarray, expected: np.ndarray) -> None:
    for episode in range(first, stop):
        for day in range(len(expected)):
            for block in range(BLOCKS):
                counts[episode, day, block] = poisson(streams[episode], expected[day, block])


@lean
def _draw(
    edges: np.ndarray,
    table: np.ndarray,
    order: np.ndarray,
    streams: np.ndarray,
    counts: np.ndarray,
    day_start_hour: np.ndarray,
    log_moments: np.ndarray,
    errors: tuple[float, float, float, float, float],
    stating: bool,
) -> None:
    share, stay_bias, stay_error, energy_bias, energy_error = errors
    for episode in range(len(counts)):
        stream, first, stop = streams[episode], edges[episode], edges[episode + 1]
        # The table first holds standard random numbers, with the chance of a statement in the row of the places.
        for row in (ARRIVAL, PLACE):
            for vehicle in range(first, stop):
                table[row, vehicle] = uniform(stream)
        for row in range(STAY, PLACE if stating else STATED_STAY):
            for vehicle in range(first, stop):
                table[row, vehicle] = normal(stream)
        vehicle = first
        for day in range(counts.shape[1]):
            for block in range(BLOCKS):
                block_left = 1.0
                for still_to_come in range(counts[episode, day, block], 0, -1):
                    block_left *= table[ARRIVAL, vehicle] ** (1 / still_to_come)  # the earliest of so many times
                    hour = max(day_start_hour[day] + BLOCK_HOURS * (block + 1 - block_left), 0.0)
                    hours = math.exp(log_moments[0, block] + log_moments[1, block] * table[STAY, vehicle])
                    kwh = math.exp(log_moments[2, block] + log_moments[3, block] * table[ENERGY, vehicle])
                    stated_hours = stated_kwh = np.nan
                    if stating and table[PLACE, vehicle] < share:
                        stated_hours = hours * stay_bias * math.exp(stay_error * table[STATED_STAY, vehicle])
                        stated_kwh = kwh * energy_bias * math.exp(energy_error * table[STATED_ENERGY, vehicle])
                    table[ARRIVAL, vehicle], table[STAY, vehicle], table[ENERGY, vehicle] = hour, hours, kwh
                    table[STATED_STAY, vehicle], table[STATED_ENERGY, vehicle] = stated_hours, stated_kwh
                    table[PLACE, vehicle], rank = 0.0, vehicle
                    while rank > first and table[ARRIVAL, first + order[rank - 1]] > hour:  # as clocks go forward
                        order[rank] = order[rank - 1]
                        rank -= 1
                    order[rank] = vehicle - first
                    vehicle += 1
