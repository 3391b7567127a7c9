"""The parts of paper_figures.py."""

import spp_env.render  # noqa: F401  (before pygame, to keep it quiet)
