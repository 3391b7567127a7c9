"""Finding a policy by name, and making it for a scenario."""

import functools
import importlib.metadata
import inspect
import sys
from collections.abc import Callable
from typing import Any

from gymnasium.vector import VectorEnv

from spp_env.control.guards import estimated
from spp_env.control.policy import FunctionPolicy, Policy, PolicyLike
from spp_env.core.sensors import Sensors
from spp_env.feedback.checks import did_you_mean
from spp_env.feedback.errors import InputError
from spp_env.loading import folders, name_clash
from spp_env.loading.checkpoint import Checkpoint
from spp_env.loading.expert import Expert
from spp_env.loading.options import parse_options
from spp_env.scenario.files import ScenarioLike, load_scenario
from spp_env.scenario.model import Scenario

ENTRY_POINTS = "spp_env.policies"
SHIELDS = ("shield", "live_shield")  # named with the policy they wrap, as in shield:ppo
ESTIMATED = "estimated"  # likewise
WRAPPERS = (*SHIELDS, ESTIMATED)


def _installed() -> importlib.metadata.EntryPoints:
    return _entry_points(tuple(sys.path))


@functools.lru_cache(maxsize=1)
def _entry_points(path: tuple[str, ...]) -> importlib.metadata.EntryPoints:
    """Reading every installed package's metadata takes longer than building most policies."""
    return importlib.metadata.entry_points(group=ENTRY_POINTS)


def policy_names() -> list[str]:
    return sorted(_installed().names)


def takes_a_plan(name: str) -> bool:
    """Whether the named policy is built in, and has the options `plan`, `cache` and `progress`."""
    head, colon, rest = name.partition(":")
    if colon and head == ESTIMATED:
        return takes_a_plan(rest)
    return head in SHIELDS if colon else head in ("spp", "spp_basic", "spp_live")


def is_checkpoint(name: str) -> bool:
    return name.lower().endswith(".zip")


def installed_factory(name: str) -> Callable[..., Any]:
    point = _installed()[name]
    if point.module.partition(".")[0] == name_clash.NAME:
        name_clash.refuse_conflicts()
    return point.load()


def _import_factory(name: str) -> Callable[..., Any]:
    if not callable(found := folders.find(name, "policy")):
        raise InputError(f"Policy {name} is {type(found).__name__}, not a function of a scenario.")
    return found


def _checkpoint(path: str, scenario: Scenario, **options: Any) -> Policy:
    checkpoint = Checkpoint(path, scenario, **options)
    return estimated(scenario, checkpoint) if checkpoint.is_estimated else checkpoint


def find_factory(name: str) -> Callable[..., Any]:
    """The function that builds the named policy from a scenario."""
    points = _installed()
    head, colon, rest = name.partition(":")
    if head in SHIELDS:
        if not rest:
            raise InputError(f"Name the policy to shield, as in {head}:straight.")
        shield, inner = installed_factory(head), find_factory(rest)
        return lambda scenario, **options: shield(
            scenario, _build(rest, inner, scenario), **options
        )
    if colon and head == ESTIMATED:
        if not rest:
            raise InputError(f"Name the policy to estimate for, as in {head}:straight.")
        find_factory(rest)
        return lambda scenario, **options: estimated(
            scenario, make_policy(rest, scenario, **options)
        )
    if is_checkpoint(name):
        return functools.partial(_checkpoint, name)
    if colon:
        return _import_factory(name)
    if name in points.names:
        return installed_factory(name)
    hint = did_you_mean(name, policy_names(), f"There are: {', '.join(policy_names())}.")
    raise InputError(
        f"There is no policy '{name}'. {hint} Name your own as module:factory or FILE.zip."
    )


def _build(name: str, factory: Callable[..., Any], scenario: Scenario, **options: Any) -> Policy:
    built = factory(scenario, **options)
    if not callable(built):
        raise InputError(
            f"{name} returned {type(built).__name__}. A policy factory takes a scenario and "
            "returns a function from observations to actions."
        )
    policy = make_policy(built, scenario)
    policy.name = name
    if isinstance(policy, FunctionPolicy):
        policy.remake = functools.partial(make_policy, name, scenario, **options)
    return policy


def _reads_sensor_options(name: str, factory: Callable[..., Any]) -> bool:
    """Whether `neighbours` and `rays` go to the factory, like any other option."""
    if name.partition(":")[0] in WRAPPERS:
        return False
    named = inspect.signature(factory).parameters.keys() & set(Sensors._fields)
    return ":" in name or is_checkpoint(name) or bool(named)


def _for_layout(
    policy: PolicyLike, options: dict[str, Any], layout: Scenario, drawn: bool
) -> Policy:
    if drawn and isinstance(policy, str) and takes_a_plan(policy):
        options = {"cache": False} | options  # such plans would only fill the disk
    return make_policy(policy, layout, **options)


def _expert(policy: PolicyLike, env: VectorEnv, options: dict[str, Any]) -> Expert:
    batch: Any = env.unwrapped
    if not getattr(batch, "drones", None):
        raise InputError("make_policy takes a scenario, or the result of spp_env.vector_env(...).")
    worlds = batch.fleet.worlds
    if isinstance(policy, str):
        find_factory(name := policy)  # a wrong name is refused now, though nothing is planned yet
    else:
        name = make_policy(policy, worlds.scenarios[0], **options).name
    return Expert(name, functools.partial(_for_layout, policy, options), worlds)


def make_policy(policy: PolicyLike, scenario: ScenarioLike | VectorEnv, **options: Any) -> Policy:
    """A `Policy` for this scenario, or for whatever layouts a batch of worlds has.

    Args:
        policy: An installed name such as "spp"; "module:factory" or "folder/file.py:factory"; the
            path of a Stable-Baselines3 checkpoint that ends in .zip; any of those after "shield:",
            "live_shield:" or "estimated:"; a function from (..., N, 62) observations to (..., N, 3)
            actions; or a `Policy`. A factory is a function that takes a scenario and returns a
            policy. "shield:" keeps the policy inside SPP's planned tubes, "live_shield:" plans new
            tubes in flight to follow it, and "estimated:" feeds it the state estimator's output.
        scenario: A shipped name, the path of a TOML file, or a `Scenario`. Or what `vector_env`
            returned: the policy then takes that batch's latest observations, and follows each
            world's layout across resets, as docs/imitation.md describes.
        **options: For a named policy's factory. SPP and the shields take `plan` (a `Plan` or its
            file), and `device`, `cache` and `progress` as `planners.plan` does. "shield:" takes
            `error_bound`, its tubes' radius in metres. "live_shield:" and "spp_live" take `audit`,
            which puts every trajectory that the shield reserves for a drone through the exact check
            that plans must pass, checks that each drone is in its tube, and raises `PlanningError`
            at a fault. A baseline takes its tuned parameters, and "ppo" takes `weights`. Tell a
            built-in policy the environment's `neighbours`, `rays` and `commands` if they are not
            the defaults.

    Raises:
        InputError: There is no such policy, or it was made for another scenario.
        PlanningError: The policy needs a plan, and none was found.
    """
    if isinstance(scenario, VectorEnv):
        return _expert(policy, scenario, options)
    scenario = load_scenario(scenario)
    if isinstance(policy, str):
        factory = find_factory(policy)
        sensing = {name: options[name] for name in Sensors._fields if name in options}
        if not sensing or _reads_sensor_options(policy, factory):
            return _build(policy, factory, scenario, **options)
        others = {name: value for name, value in options.items() if name not in sensing}
        built = _build(policy, factory, scenario, **others)
        return built.for_sensors(parse_options(sensing).sensors)
    if options:
        raise InputError(f"Options ({', '.join(options)}) go with a policy's name only.")
    if not callable(policy):
        raise InputError(f"A policy is a name or a function, not {type(policy).__name__}.")
    if not isinstance(policy, Policy):
        return FunctionPolicy(scenario, policy)
    if policy.scenario is not scenario and policy.scenario.fingerprint() != scenario.fingerprint():
        raise InputError(
            f"Policy {policy.name} was made for another scenario ({policy.scenario.name}). "
            "Make one for this scenario with make_policy."
        )
    return policy
