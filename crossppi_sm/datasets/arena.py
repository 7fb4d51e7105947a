"""Votes on language models, by people and by model judges."""

from __future__ import annotations

import pandas as pd

from .files import fetch
from .hiding import hide

_JUDGES = {"gpt4": "arena-gpt-4-0125-preview.json", "claude3": "arena-claude-3-opus-20240229.json"}
_POINTS = {"model_a": 1.0, "tie": 0.5, "tie (bothbad)": 0.5, "model_b": 0.0}


def load_arena(n_labeled: int | None = None, random_state: int = 0) -> pd.DataFrame:
    """26,919 battles of `model_a` against `model_b` in Chatbot Arena, each judged three times.

    `vote` is the user's: 1 if `model_a` won, 0 if it lost, and 0.5 for any tie. `gpt4` and
    `claude3` are the verdicts of GPT-4 and Claude 3 Opus, coded alike. The votes are from LMSYS and
    Arena's users, and the verdicts from Chatzi et al. (2024), under the MIT licence.

    Parameters
    ----------
    n_labeled : int, optional
        Hide all but this many values of `vote`, chosen at random.
    random_state : int, default 0

    Examples
    --------
    >>> load_arena(n_labeled=1000)[["vote", "gpt4"]].count().tolist()
    [1000, 26919]
    """
    battles = _read("arena-human.json")
    frame = battles[["model_a", "model_b"]].assign(vote=battles["winner"].map(_POINTS))
    verdicts = {judge: _read(name)["winner"].map(_POINTS) for judge, name in _JUDGES.items()}
    return hide(frame.assign(**verdicts), "vote", n_labeled, random_state)


def _read(name: str) -> pd.DataFrame:
    return pd.read_json(fetch(name), lines=True, dtype=False).set_index("num")
