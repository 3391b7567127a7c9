"""Real weather, from a file's own grid, calendar and units to a scenario's map and clock.

`tables` and `datasets` list the `layers` of wind that a source holds. `reading` picks those at the
wanted height, and `placing` reads the part of each that an episode needs.
"""
