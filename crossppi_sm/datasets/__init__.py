"""Real data for examples and backtests. None of it ships with the package."""

from .arena import load_arena
from .tabular import load_acs, load_deforestation, load_wage_panel, load_wages, load_wilms
from .texts import load_bills, load_politeness, load_reviews

__all__ = [
    "load_acs",
    "load_arena",
    "load_bills",
    "load_deforestation",
    "load_politeness",
    "load_reviews",
    "load_wage_panel",
    "load_wages",
    "load_wilms",
]
