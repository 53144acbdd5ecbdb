"""What the moves between patches that are due at one moment do together."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from benchmarks.differential.model import Changes, Effect, Formula, State, merged

_TINY = 1e-300


class Move(NamedTuple):
    """Animals that are asked to go from one patch to another.

    Attributes:
        ends: For each compartment that they leave, the one that they enter.
        asked: The share that is asked of each of those compartments, which may be over 1.
        is_counted: Whether it takes a number, and not each animal by a chance.
        mortality: The chance of dying on the way.
        settlement: The chance of settling.
        returns: Whether those that do not settle are back at home.
    """

    ends: dict[str, str]
    asked: list[Formula]
    is_counted: bool
    mortality: float
    settlement: Formula
    returns: bool = True

    def journey(self, s: State, part: str, animals: Any) -> Changes:
        """What becomes of those that set out from one compartment."""
        alive = s.some(animals, 1 - self.mortality)
        settled = s.some(alive, self.settlement(s))
        return {part: self.returns * (alive - settled) - animals, self.ends[part]: settled}


def move_together(moves: list[Move]) -> Effect:
    """All read the state from before any, and are cut back in proportion if they ask too much."""
    moves = sorted(moves, key=lambda move: not move.is_counted)

    def act(s: State) -> None:
        asks = [{p: ask(s) for p, ask in zip(m.ends, m.asked, strict=True)} for m in moves]
        in_all = merged(*asks)
        left = {part: s[part] for part in in_all}
        share_left: dict[str, Any] = dict.fromkeys(in_all, 1.0)
        changes = []
        for move, asked in zip(moves, asks, strict=True):
            chances = {}  # of those that the earlier moves have left
            for part, ask in asked.items():
                share = ask / np.maximum(in_all[part], 1)
                chances[part] = share / np.maximum(share_left[part], share + _TINY)
                share_left[part] = share_left[part] - share
            for part, animals in _taken(s, left, chances, move.is_counted).items():
                left[part] = left[part] - animals
                changes.append(move.journey(s, part, animals))
        s.change(merged(*changes))

    return act


def _taken(s: State, left: Changes, chances: Changes, is_counted: bool) -> Changes:
    """A number is a fair sample, thinned in the compartments where it is cut back further."""
    if not is_counted:
        return {part: s.some(left[part], chance) for part, chance in chances.items()}
    amounts, most = [left[part] for part in chances], reduce(np.maximum, chances.values())
    wanted = s.whole(1 / s.model.scale, most * sum(amounts) * s.model.scale)
    return {
        part: s.some(sampled, chance / (most + _TINY))
        for (part, chance), sampled in zip(chances.items(), s.sample(amounts, wanted), strict=True)
    }
