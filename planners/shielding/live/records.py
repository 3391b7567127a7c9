"""The values that the live shield's kernels share. Times are steps of the scenario's clock."""

from typing import NamedTuple, Protocol

from planners.tracking.stack import TableStack
from spp_env.compiled.arrays import Floats, Ints, Rows, dtype_of
from spp_env.core.records import ObstacleRow
from spp_env.navigation.walls import Walls
from spp_env.recordings import tracks

# What `Recipe.route` holds in place of a corner of `Routes`.
TARGET, SLIDE, JOIN, NO_ROUTE = -1, -2, -3, -4
# And `ReservationRow.kept_from`, in place of a flight. Recordings store the same numbers.
THE_TUBE, THE_MAP, THE_DEADLINE = tracks.THE_TUBE, tracks.THE_MAP, tracks.THE_DEADLINE


class Piece(Protocol):
    """A part of a nominal path with one control: an arc or a straight line.

    The drone tracks that. Its tube is round the path that is flown, which with inertia lags it.
    """

    x: float  # the pose at `begin`
    y: float
    cos: float
    sin: float
    speed: float
    turn: float
    response: float  # seconds
    centre_x: float  # of the tube, at `begin`
    centre_y: float
    chord_x: float  # metres a step, in steady flight along the chord
    chord_y: float
    bend: float  # over n steps, turning takes the centre up to bend * n^2 metres from that flight
    fading: float  # metres of the lag that fade, which add to that: see `off_chord`
    radius: float  # metres: the drone is this near the centre
    begin: int
    end: int


class ReservationRow(Protocol):
    """A tube from `begin` to `end`: its own pieces, and from `joins` on perhaps SPP's path."""

    begin: int
    joins: int
    end: int
    count: int  # of its own pieces
    shift: int  # steps by which it flies SPP's path later than the plan does
    authority: int  # the row of `PackedFlights.authorities`, and the table, that it is tracked with
    blocker: int  # the flight that last stood in its way,
    blocker_before: int  # and the one before that
    kept_from: int  # why its pilot's last action got no new one: a flight's number, or as below
    follows: bool  # it ends along SPP's path
    piloted: bool  # the first piece is one step of the drone's own control, flown as it is
    gone: bool  # its drone has been seen to be done


class Recipe(Protocol):
    """How a path was drawn, so that the next one can be drawn like it."""

    via_x: float  # a point to pass first
    via_y: float
    berth: float  # the distance from corners, in the clearances of `Routes`
    aim: float  # to the left of the target's centre, as a share of the room in it
    authority: int
    route: int  # the first corner, or TARGET; or SLIDE or JOIN, for SPP's path
    join_at: int  # the step of the plan at which JOIN meets its path
    slow_until: int  # the path keeps to its least speed until this step
    has_via: bool


class Pose(NamedTuple):
    x: float
    y: float
    cos: float
    sin: float


class Start(NamedTuple):
    """Where a piece begins: the pose that is tracked, and the centre of the tube behind it."""

    pose: Pose
    centre: complex


class Control(NamedTuple):
    speed: float
    turn: float


class PackedFlight(Protocol):
    x: float
    y: float
    cos: float
    sin: float
    target_x: float
    target_y: float
    radius: float
    min_speed: float
    max_speed: float
    turn_rate: float
    ready_step: int
    deadline_step: int
    first_authority: int  # the range of those that its own paths may have, the usual one first
    end_authority: int
    plan_authority: int
    first_piece: int  # the range of `PackedFlights.plan` that is its path; empty without a plan
    end_piece: int


class Limits(Protocol):
    """A planning authority, and its tube."""

    min_speed: float
    max_speed: float
    turn_rate: float
    error_bound: float
    radius: float  # what is kept clear: the bound, and a step's distance from its chord
    proved: bool


class Corner(Protocol):
    """A place to turn round an obstacle: (x, y) + berth * (out_x, out_y)."""

    x: float
    y: float
    out_x: float
    out_y: float
    to_go: float  # metres to its flight's target
    onward: int  # the next corner, or TARGET


class WorldStatus(Protocol):
    step: int  # the last that was seen
    decisions: int  # since the policy's `reset`
    interventions: int
    known: bool  # a step has been seen
    numerical: bool  # a tube that is not proved has been flown since the policy's `reset`
    fresh: bool  # the book is as the episode opens


PIECE, RESERVATION, RECIPE, FLIGHT, LIMITS, CORNER, WORLD_STATUS = map(
    dtype_of, (Piece, ReservationRow, Recipe, PackedFlight, Limits, Corner, WorldStatus)
)


class Area(NamedTuple):
    x_min: float
    y_min: float
    x_max: float
    y_max: float
    separation: float
    dt: float
    response: float  # seconds: the drones' response time
    fading_bulge: float  # as in `Inertia`
    position_error: float
    speed_scale: float  # m/s, of an observation
    travel: float  # metres: no nominal path moves farther in a step
    step_radius: float  # metres by which one step's wind, and rounding, can move a drone
    stride: float  # metres: a cell lists all that a tube meets within this distance of it
    cell: float
    columns: int
    rows: int
    first_step: int
    last_step: int
    delay: int


class PackedMap(NamedTuple):
    """The map, as in `spp_env.core.obstacles`."""

    obstacles: Rows[ObstacleRow]
    edges: Floats
    cell_start: Ints
    cell_items: Ints
    closures: Ints  # the numbers of the obstacles that come and go


class Routes(NamedTuple):
    """Shortest paths round the obstacles. They only suggest paths; nothing relies on them."""

    walls: Walls
    corners: Rows[Corner]
    spans: Ints  # (N, 2) the range of `corners` that lead to each flight's target
    clearance: float  # metres
    is_open: bool  # no obstacle lasts


class PackedFlights(NamedTuple):
    flights: Rows[PackedFlight]  # (N,)
    authorities: Rows[Limits]
    plan: Rows[Piece]  # SPP's certified paths, end to end, on the plan's own times


class PackedLayout(NamedTuple):
    """All that stays the same through an episode."""

    area: Area
    land: PackedMap
    routes: Routes
    fleet: PackedFlights
    tables: TableStack


class Book(NamedTuple):
    """The reservations of a world. Row N is a draft."""

    reservations: Rows[ReservationRow]  # (N + 1,)
    pieces: Rows[Rows[Piece]]  # (N + 1, most)
    recipes: Rows[Recipe]  # (N + 1,)


class Memory(NamedTuple):
    """All that the shield remembers: for each world its `Book`, and more."""

    reservations: Rows[Rows[ReservationRow]]
    pieces: Rows[Rows[Rows[Piece]]]
    recipes: Rows[Rows[Recipe]]
    drafts: Ints  # (W, N) how many each drone may still draw
    worlds: Rows[WorldStatus]  # (W,)
