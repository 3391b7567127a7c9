"""The planning authorities worth trying for a drone, when the scenario does not fix one."""

from spp_env.scenario.model import Authority, Planning

_RESERVE = 0.04  # of the top speed: kept in hand, even in a full headwind, to close up with
_SPEED_RANGE = 0.04  # every m/s of freedom widens the tube, and a path can lose time by bending
# From fast and gentle, for open air, to slow and tight, for small yards: the share of the usable
# speeds, and of the drone's turn rate.
_RUNGS = ((1.0, 0.15), (0.8, 0.3), (0.55, 0.6), (0.25, 0.6))


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def fits(authority: Authority, drone: Authority, wind: float) -> bool:
    """Whether a drone has the speed and turn rate to follow this authority at all."""
    if wind == 0:
        fast_enough = (
            drone.min_speed <= authority.min_speed and authority.max_speed <= drone.max_speed
        )
    else:
        fast_enough = authority.max_speed + wind < drone.max_speed
    return fast_enough and authority.turn_rate <= drone.turn_rate


def ladder(drone: Authority, wind: float, dt: float, planning: Planning) -> list[Authority]:
    """Candidates, fastest first. What `planning` gives is kept in all of them."""
    if wind == 0 and planning.error_bound is None:  # nothing to reject, so nothing to hold back
        rungs = [drone]
    else:
        reserve = min(_RESERVE * drone.max_speed, (drone.max_speed - wind) / 2)
        top = drone.max_speed - wind - reserve
        # Below this a tailwind makes the drone turn back; if that cannot be avoided, ignore it.
        bottom = drone.min_speed + wind + reserve
        bottom = bottom if bottom <= top else min(drone.min_speed, top / 2)
        agility = min(drone.turn_rate, 0.6 / dt)  # a control held for a step cannot use more
        speeds = [bottom + share * (top - bottom) for share, _ in _RUNGS]
        rungs = [
            Authority(
                _rounded(speed * (1 - _SPEED_RANGE)), _rounded(speed), _rounded(share * agility)
            )
            for speed, (_, share) in zip(speeds, _RUNGS, strict=True)
        ]
    chosen = (
        Authority(*(planning.speed or rung[:2]), planning.turn_rate or rung.turn_rate)
        for rung in rungs
    )
    return list(dict.fromkeys(chosen))
