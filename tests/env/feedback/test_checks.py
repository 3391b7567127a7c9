"""Wherever a user gives a count or an array, a wrong one gets an error that names it."""

import numpy as np
import pytest

import spp_env
from spp_env import InputError


def words(*_):
    return "north"


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"wind": words}, "the wind model"),
        ({"wind": spp_env.batched_wind(words)}, "the wind model"),
        ({"intruders": 1, "intruder_model": words}, "intruder_model"),
        ({"reward_function": words}, "reward_function"),
    ],
)
def test_a_function_that_returns_no_numbers_is_named(options, named):
    env = spp_env.vector_env("swap8", 2, **options)
    env.reset(seed=0)
    with pytest.raises(InputError, match=f"What {named} returns must be an array of numbers"):
        env.step(np.ones((2, 8, 3)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: spp_env.vector_env("swap8", 0), "num_envs must be .* from 1 to 2,500,000, not 0"),
        (lambda: spp_env.vector_env("swap8", threads=1.5), "threads must be .* from 1 up, not 1.5"),
        (lambda: spp_env.generator("swap", "8"), "drones must be .* from 1 to 5,000, not '8'"),
        (lambda: spp_env.generator("town", buildings=99), "buildings must be .* from 100 to"),
    ],
)
def test_a_count_out_of_range_is_named_with_its_range(make, message):
    with pytest.raises(InputError, match=message):
        make()
