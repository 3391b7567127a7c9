"""Sequential path planning: each flight, in priority order, round the map and those before it."""
