"""Colours. The fleet's are Okabe and Ito's, which stay apart under colour blindness."""

Colour = tuple[int, int, int]

# Sky blue, orange, bluish green, reddish purple, yellow, blue.
FLEET: tuple[Colour, ...] = (
    (86, 180, 233),
    (230, 159, 0),
    (0, 158, 115),
    (204, 121, 167),
    (240, 228, 66),
    (0, 114, 178),
)
# On white paper the blues change places, and black stands in for yellow.
PRINTED = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000", "#56B4E9")
LIMIT_COLOUR, PRINTED_INTRUDER = "#D55E00", "#7B3294"

OUTSIDE = (9, 12, 18)
GROUND = (17, 23, 33)
GRID = (26, 34, 47)
PANEL = (23, 30, 42)
RULE = (48, 59, 77)
BUILDING = (62, 73, 93)
EDGE = (124, 138, 163)
NO_FLY = (84, 68, 112)
NO_FLY_EDGE = (190, 170, 235)
MUTED = (146, 158, 178)
TEXT = (234, 239, 246)
INTRUDER = (255, 122, 80)
REACHABLE = (120, 225, 170)
SENSED = (130, 220, 235)
ASKED = (255, 170, 190)
ALARM = (240, 48, 48)  # never the only sign: rings, crosses and a banner go with it


def mix(colour: Colour, share: float, under: Colour = GROUND) -> Colour:
    """`colour` laid over `under` with this opacity."""
    red, green, blue = (round(b + (a - b) * share) for a, b in zip(colour, under, strict=True))
    return red, green, blue
