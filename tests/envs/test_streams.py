"""The kernels' random numbers are NumPy's, bit for bit."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from evgym.core.compiling import kernel
from evgym.envs.common.streams import catch_up, normal, poisson, seeded, stream_of, uniform


@kernel
def _fill(stream, means, out):
    for index in range(len(means)):
        out[0, index] = uniform(stream)
    for index in range(len(means)):
        out[1, index] = normal(stream)
    for index in range(len(means)):
        out[2, index] = poisson(stream, means[index])


def test_each_distribution_is_numpys_and_the_generator_goes_on_after_them():
    means = np.resize([0, 1e-3, 0.7, 9.99, 10, 10.5, 18.2, 300, 1e8], 300_000)
    ours, theirs = np.random.default_rng(3), np.random.default_rng(3)
    stream, drawn = seeded([3])[0], np.empty((3, len(means)))
    _fill(stream, means, drawn)
    assert (abs(drawn[1]) > 3.66).sum() > 10  # the ziggurat's tail has a method of its own
    np.testing.assert_equal(
        drawn, [theirs.random(len(means)), theirs.standard_normal(len(means)), theirs.poisson(means)]
    )
    catch_up(ours, stream)
    assert ours.random() == theirs.random()


@pytest.mark.parametrize("last", [2**32 - 1, 2**32, 2**200])
def test_a_batch_is_seeded_as_numpy_seeds_each(last):
    seeds = [0, *np.random.default_rng(0).integers(2**32, size=100).tolist(), last]
    assert seeded(seeds).tolist() == [stream_of(np.random.default_rng(seed)) for seed in seeds]


def test_no_numba_newer_than_the_tested_one_is_admitted():
    root = Path(__file__).parents[2]
    needed = map(Requirement, tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"])
    admitted = next(each.specifier for each in needed if each.name == "numba")
    tested = Version((root / "constraints.txt").read_text().split("\nnumba==")[1].split()[0])
    assert tested in admitted and f"{tested.major}.{tested.minor + 1}" not in admitted
