"""`Sensors`: how many neighbours, rays and commands an observation holds."""

from typing import NamedTuple

from spp_env.core.records import AT_NEIGHBOURS, COMMAND_SIZE, NEIGHBOUR_SIZE, NEIGHBOURS, RAYS


class Sensors(NamedTuple):
    neighbours: int = NEIGHBOURS
    rays: int = RAYS
    commands: int = 0

    @property
    def at_ranges(self) -> int:
        return AT_NEIGHBOURS + self.neighbours * NEIGHBOUR_SIZE

    @property
    def at_commands(self) -> int:
        return self.at_ranges + self.rays

    @property
    def size(self) -> int:
        return self.at_commands + self.commands * COMMAND_SIZE

    def __str__(self) -> str:
        commands = f", commands={self.commands}" if self.commands else ""
        return f"neighbours={self.neighbours}, rays={self.rays}{commands}"


USUAL = Sensors()
