"""Threads change no result, and leave nothing behind."""

import copy
import gc
import multiprocessing
import pickle
import threading
import time

import numpy as np
import pytest

import evgym
from evgym.envs.common.threads import Threads
from support.small import SMALL, native, small_config


def helpers():
    return {thread for thread in threading.enumerate() if thread.name.startswith("evgym-")}


def played(envs, steps=100):
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(3)]
    results = [envs.step(actions[step % 3]) for step in range(steps)]
    return pickle.dumps(results)


def started(config, count, threads):
    envs = native(config, count, "NextStep", num_threads=threads)
    envs.reset(seed=0)
    return envs


# Wired lots and sharing need room for their sums. Batches must be large for threads to meet in it.
@pytest.mark.parametrize(
    ("name", "settings", "count"),
    [
        *((name, settings, 301 if name == "sharing" else 7) for name, settings in SMALL.items()),
        ("lot-caltech", {"days": 1, "arrivals.per_day": [150] * 7}, 100),
        ("lot-drivers", SMALL["lot"], 2),
    ],
)
def test_results_do_not_depend_on_the_threads(name, settings, count):
    config, before = evgym.load_config(name, settings), helpers()
    one, three = (started(config, count, threads) for threads in (1, 3))
    assert played(one) == played(three)
    assert len(helpers() - before) == min(count, 3) - 1
    three.close()
    assert not helpers() - before


@pytest.mark.parametrize("count", [0, -1, 257, 2.0, "2", None, True])
def test_a_bad_count_is_refused(count):
    with pytest.raises(evgym.InputError, match=r"num_threads is .*from 1 to 256"):
        native(small_config("octopus"), num_threads=count)


def test_an_environment_whose_constructor_raised_can_be_closed():
    envs = object.__new__(type(native(small_config("octopus"))))
    with pytest.raises(evgym.InputError):
        envs.__init__(num_threads=0)
    envs.close()
    assert envs.closed


def test_copies_have_threads_of_their_own_which_end_with_them():
    before, envs = helpers(), started(small_config("lot"), 4, 2)
    copies = [envs, copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))]
    rewards = [[each.step(envs.action_space.high)[1] for _ in range(110)] for each in copies]
    np.testing.assert_equal(rewards[1:], rewards[:2])
    assert len(helpers() - before) == 3
    del envs, copies
    gc.collect()
    assert not helpers() - before


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork here")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_goes_on():
    envs, context = started(small_config("lot"), 4, 2), multiprocessing.get_context("fork")
    played(envs)
    ours, theirs = context.Pipe()
    child = context.Process(target=lambda: theirs.send(played(envs)), daemon=True)
    child.start()
    assert ours.poll(60) and ours.recv() == played(envs)
    child.join()


@pytest.mark.parametrize("failing", [0, 2, 4])
def test_an_error_in_any_thread_is_raised_after_all_have_finished(failing):
    threads, done = Threads(3), []

    def work(first, stop, failing):
        if first == failing:
            raise KeyError(first)
        done.extend(range(first, stop))

    with pytest.raises(KeyError, match=str(failing)):
        threads.share(work)(0, 6, failing)
    assert sorted(done) == [index for index in range(6) if index not in (failing, failing + 1)]
    done.clear()
    threads.share(work)(2, 9, None)
    assert sorted(done) == list(range(2, 9))


def test_one_thread_adds_no_call():
    assert Threads().share(print) is print


@pytest.mark.parametrize("slow_thread", ["MainThread", "evgym-1"])
@pytest.mark.parametrize(("count", "size"), [(2, 100), (2, 2), (5, 5), (5, 7)])
def test_a_slow_thread_gets_less_and_the_parts_still_cover_the_range(slow_thread, count, size):
    threads, parts = Threads(count), {}

    def work(first, stop):
        parts[threading.current_thread().name] = range(first, stop)
        time.sleep(0.01 * (threading.current_thread().name == slow_thread))

    for _ in range(12):
        threads.share(work)(3, 3 + size)
        assert sorted(index for part in parts.values() for index in part) == list(range(3, 3 + size))
        assert all(3 <= part.start < 3 + size for part in parts.values())  # kernels take that slot's scratch
    assert size < 100 or len(parts[slow_thread]) < 50


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("size", [0, 1, 2, 50])
def test_each_piece_is_taken_once(count, size):
    taken = []
    Threads(count).in_pieces(lambda some: taken.append(range(size)[some]), size, 4)
    assert sorted(index for piece in taken for index in piece) == list(range(size))
    assert all(len(piece) <= 4 for piece in taken)
