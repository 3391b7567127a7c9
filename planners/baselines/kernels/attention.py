"""What `safe_ppo` knows of each neighbour, and its attention over them.

Changing either means training again.
"""

import math

import numpy as np

from planners.baselines.kernels.network import HORIZON, nearness
from planners.baselines.kernels.view import (
    TINY,
    View,
    closest,
    neighbour,
    neighbour_count,
    norm,
    own_velocity,
)
from spp_env.compiled.arrays import Floats, Rows
from spp_env.compiled.jit import kernel
from spp_env.core.records import NEIGHBOURS

TOKEN = 14  # numbers for each neighbour. The first is 1, and all are 0 for an empty place.
HEADS, HEAD = 4, 8  # each head attends with its own part of a neighbour's embedding
EMBEDDING = HEADS * HEAD


@kernel
def describe_neighbours(observations: Floats, views: Rows[View], tokens: Floats) -> None:
    """Fill (M, NEIGHBOURS, TOKEN) zeros, in units of the drone's top speed and reaction time."""
    for m in range(len(views)):
        seen, view = observations[m], views[m]
        top, reach = view.max_speed, view.max_speed * view.reaction
        separation, own = view.separation / reach, own_velocity(seen, view)
        for k in range(neighbour_count(seen)):
            x, y, vx, vy = neighbour(seen, view, k)
            x, y, out = x / reach, y / reach, tokens[m, k]
            distance = norm(x, y) + TINY
            cos, sin = x / distance, y / distance
            out[0], out[1], out[2], out[3] = 1, nearness(distance - separation), cos, sin
            out[4], out[5], out[6] = min(distance / 4, 2.0) - 1, vx / top, vy / top
            closing_x, closing_y = (vx - own.x) / top, (vy - own.y) / top
            out[7], out[8] = cos * closing_x + sin * closing_y, cos * closing_y - sin * closing_x
            # The nearest approach if both fly on as they are, and if this one takes up its route.
            time, at_x, at_y = closest(x, y, closing_x, closing_y, HORIZON)
            out[9], out[10] = 2 * time / HORIZON - 1, nearness(norm(at_x, at_y) - separation)
            closing_x, closing_y = vx / top - view.goal_x, vy / top - view.goal_y
            _, at_x, at_y = closest(x, y, closing_x, closing_y, HORIZON)
            miss = norm(at_x, at_y)
            out[11] = nearness(miss - separation)
            out[12], out[13] = at_x / (miss + 1), at_y / (miss + 1)


@kernel
def attend(tokens: Floats, embeddings: Floats, queries: Floats, out: Floats) -> None:
    """Fill (M, EMBEDDING) zeros with each head's weighted mean of the neighbours' embeddings.

    The weights are the softmax of query . embedding, over the neighbours and one more place whose
    score and embedding are zero, so that a head may attend to nobody.
    """
    for m in range(len(out)):
        for first in range(0, EMBEDDING, HEAD):
            # A running softmax: weights are relative to the highest score so far.
            highest, total = np.float32(0), np.float32(1)
            for k in range(NEIGHBOURS):
                if tokens[m, k, 0] == 0:
                    continue
                score = np.float32(0)
                for j in range(HEAD):
                    score += queries[m, first + j] * embeddings[m, k, first + j]
                lower = np.float32(math.exp(-abs(score - highest)))
                fade, weight = (lower, np.float32(1)) if score > highest else (np.float32(1), lower)
                highest, total = max(highest, score), fade * total + weight
                for j in range(HEAD):
                    at = first + j
                    out[m, at] = fade * out[m, at] + weight * embeddings[m, k, at]
            for j in range(HEAD):
                out[m, first + j] /= total
