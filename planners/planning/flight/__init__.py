"""One flight's trajectory: a route through the map, a value table along it, and its beam search."""
