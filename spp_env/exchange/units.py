"""Units of measure, by their names as `squeezed` spells them, and their sizes in SI or degrees."""

import re
import unicodedata

FOOT, US_FOOT, MILE = 0.3048, 1200 / 3937, 1609.344  # metres

METRES = dict.fromkeys(("m", "metres", "meters"), 1.0) | {"km": 1e3, "ft": FOOT, "feet": FOOT}
METRES |= {"cm": 0.01, "mm": 0.001, "metre": 1.0, "meter": 1.0}
METRES |= dict.fromkeys(("kilometres", "kilometers", "kilometre", "kilometer"), 1e3)
ANGLES = dict.fromkeys(("deg", "degrees", "°", "wgs84"), 1.0)
SECONDS = dict.fromkeys(("s", "sec", "seconds", "hhmm", "hhmmss", "utc"), 1.0)
SECONDS |= {"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0, "days": 86_400.0}
_PER = {"s": 1, "sec": 1, "second": 1, "h": 3600, "hr": 3600, "hour": 3600}
SPEEDS = {"ms": 1.0, "mps": 1.0, "kmh": 1 / 3.6, "mph": 0.44704}
SPEEDS |= dict.fromkeys(("kn", "kt", "kts", "knot", "knots"), 1852 / 3600) | {"kph": 1 / 3.6}
SPEEDS |= {
    form.format(length, time): metres / seconds
    for length, metres in (METRES | {"mi": MILE, "miles": MILE}).items()
    for time, seconds in _PER.items()
    for form in ("{}{}", "{}{}1", "{}per{}")  # m/s, m s-1, metres per second
}


def squeezed(text: str) -> str:
    """A name or a unit in lower case, without its spaces and punctuation."""
    return re.sub(r"[^\w°]|_", "", unicodedata.normalize("NFKC", text).casefold())
