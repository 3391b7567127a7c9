"""Sizes past which input is refused before memory is taken. docs/scenarios.md lists them."""

FLIGHTS = 20_000
OBSTACLES = 100_000
VERTICES = 1_000_000
EPISODE_STEPS = 2_000_000  # the float32 clock of an observation still names the step exactly
INTRUDERS = 256  # in the air at once, in one world
DELAY_STEPS = 500  # of a drone's delay
RESPONSE_TIMES = (0.001, 60.0)  # seconds. Judging a step takes longer, the shorter the time is.
MAP_SIDE = 200_000.0  # metres; the float32 position of an observation resolves 3 mm at this size
COORDINATE = 1e9  # metres
GRID_CELLS = 200_000_000  # of one value table, over all stored times
TEXT_BYTES = 256 * 2**20
UNPACKED_BYTES = 4 * 2**30  # of one plan or recording
WIND_POINTS = 100_000_000  # of a gridded wind, over all its times
SEARCH_EPISODES = 100_000_000
DRONES_IN_BATCH = 20_000_000
