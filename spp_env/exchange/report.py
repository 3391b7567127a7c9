"""What an import tells the user: counts of what became of the data, and warnings."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from spp_env.exchange.shapes import Feature

WARNING = "warning: "  # starts each note that bears on safety
_EXAMPLES = 3
_EXPORT = "Export the data again, as GeoPackage or GeoJSON."


class Concern(NamedTuple):
    """Something that is counted with examples, because the user may have to act on it."""

    what: str
    advice: str
    warns: bool = True


def listed(words: Iterable[str], most: int = 12) -> str:
    """The first few different words, for a message."""
    different = list(dict.fromkeys(words))
    more = f" and {len(different) - most:,} more" if len(different) > most else ""
    return ", ".join(different[:most]) + more


class ImportReport:
    def __init__(self) -> None:
        self._notes: list[str] = []
        self._counted: defaultdict[str, set[Hashable]] = defaultdict(set)
        self._concerns: defaultdict[Concern, dict[Feature, str]] = defaultdict(dict)

    def note(self, text: str) -> None:
        self._notes.append(text)

    def warn(self, text: str) -> None:
        self._notes.append(WARNING + text)

    def missing(self, what: str, count: int, source: str, remedy: str = _EXPORT) -> None:
        """Warn of so many things that a file holds and that were not read, if there are any."""
        if count > 0:
            self.warn(
                f"{what} in {source} that were not read: {count:,}. They may be obstacles, and "
                f"routes can cross them. {remedy}"
            )

    def partial(self, source: str) -> None:
        self.warn(
            f"{source} says that it is only a part of a server's answer, so obstacles may be "
            "missing. Give every page with --obstacles, or ask for a smaller area."
        )

    def count(self, what: str, thing: Hashable) -> None:
        """Count a thing once, however many of its parts meet this fate."""
        self._counted[what].add(thing)

    def flag(self, concern: Concern, feature: Feature, example: str | None = None) -> None:
        self._concerns[concern][feature] = example or feature.label

    def lines(self) -> list[str]:
        """Every note, with the warnings last."""
        counts = [f"{what}: {len(things):,}" for what, things in sorted(self._counted.items())]
        concerns = [
            f"{WARNING if warns else ''}{what}: {len(found):,} "
            f"({listed(found.values(), _EXAMPLES)}). {advice}"
            for (what, advice, warns), found in self._concerns.items()
        ]
        lines = dict.fromkeys([*self._notes, *counts, *concerns])
        return sorted(lines, key=lambda line: line.startswith(WARNING))
