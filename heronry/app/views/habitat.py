"""The picture of the living animals. The model has no space: an animal's id gives its place."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.living import read
from ecosystem.parts import Stock
from ecosystem.run import Array
from heronry.app.inspector import Inspection
from heronry.app.live_run import LiveRun
from heronry.app.views.rendering import render
from heronry.app.views.shapes import shapes
from heronry.shared.figures.style import stock_colours

MOST_STOCKS = 48

_SYMBOLS, _SYMBOLS_A_STOCK = 600, (24, 70)
_POSES = 4


def habitat(live: LiveRun, inspection: Inspection | None) -> str:
    """A sample of each stock's animals, a gauge for each pool, and a key with the true counts."""
    model, counts = live.model, live.present.counts()
    shown = [s for s in model.structure.stocks.values() if s.name in model.structure.reported]
    colours, silhouettes = stock_colours(model), shapes(model)
    usual = {s.name: _usual(_path(live, s)) for s in shown[:MOST_STOCKS] if not s.continuous}
    herds: list[dict[str, Any]] = []
    pools = []
    for stock in shown[:MOST_STOCKS]:
        amount = counts[stock.name]
        part = {"stock": stock, "amount": amount, "colour": colours[stock.name]}
        size = amount if 0 < amount < math.inf else 0
        if stock.continuous:
            filled = size and 100 * size / _path(live, stock).max(initial=size)
            pools.append(part | {"filled": filled})
        else:
            each = animals_per_symbol(max(usual[stock.name], size / 2), _room(stock, usual))
            herd = _herd(live, stock, size, each)
            herds.append(part | herd | {"shape": silhouettes[stock.name], "number": len(herds)})
    return render(
        "habitat",
        herds=herds,
        pools=pools,
        omitted=max(len(shown) - MOST_STOCKS, 0),
        has_individuals=bool(live.animals),
        followed=_followed(live, inspection, herds),
    )


def animals_per_symbol(animals: float, room: int) -> int:
    """The least of 1, 2, 5, 10, 20 and so on at which so many animals fit in `room` symbols."""
    needed = max(animals / room, 1)
    power = 10 ** math.floor(math.log10(needed))
    return next(step * power for step in (1, 2, 5, 10, 20) if step * power >= needed)


def sample(ids: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """A fair sample that changes only as animals come and go: those whose ids scramble lowest."""
    if len(ids) > size:
        ids = ids[np.argpartition(_scrambled(ids), size)[:size]]
    return np.sort(ids)


def _room(stock: Stock, usual: dict[str, float]) -> int:
    """How many symbols a stock usually gets. Rarer ones get fewer, so that they look rarer."""
    fewest, most = (min(limit, _SYMBOLS // len(usual)) for limit in _SYMBOLS_A_STOCK)
    abundance = math.log(usual[stock.name] + 2) / math.log(max(usual.values()) + 2)
    return max(round(most * abundance**1.5), fewest)


def _herd(live: LiveRun, stock: Stock, amount: float, each: int) -> dict[str, Any]:
    size = math.ceil(amount / each) if amount >= 0.5 else 0
    if live.animals:
        ids = sample(read(live.animals, "id", live.model.network.members[stock.name]), size)
    else:
        ids = np.arange(size) + _SYMBOLS * live.model.stocks.index(stock.name)
    stages = live.model.structure.species[stock.species].stocks
    growth = (stages.index(stock.name) + 1) / len(stages)
    rarity = 1.4 if each == 1 else 1.15
    return {"each": each, "symbols": _symbols(ids), "size": round(rarity * (0.3 + 0.7 * growth), 2)}


def _followed(
    live: LiveRun, inspection: Inspection | None, herds: list[dict[str, Any]]
) -> dict[str, Any] | None:
    """The animal in the inspector, which is drawn whether or not it is in the sample."""
    if not (inspection and inspection.alive and live.animals):
        return None
    stock = live.model.network.compartments[inspection.seen.compartment].stock
    symbol = _symbols(np.array([inspection.identity]))[0]
    return next(({"herd": h, "symbol": symbol} for h in herds if h["stock"] is stock), None)


def _symbols(ids: NDArray[np.int64]) -> list[tuple[int, float, float, int]]:
    """Each animal's id, place in percent, and pose. These use other bits than `sample` does."""
    bits = _scrambled(ids).astype(np.int64)
    across = (3 + 94 * (bits & 0xFFF) / 0xFFF).round(1)
    down = (7 + 86 * (bits >> 12 & 0xFFF) / 0xFFF).round(1)
    columns = (ids, across, down, (bits >> 24) % _POSES)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _scrambled(ids: NDArray[np.int64]) -> NDArray[np.uint64]:
    """The output function of the SplitMix64 generator."""
    bits = (ids.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return bits ^ bits >> np.uint64(31)


def _path(live: LiveRun, stock: Stock) -> Array:
    """A stock through the whole run, by the equations."""
    path = live.solved[:, list(live.model.structure.reported).index(stock.name)]
    return path[np.isfinite(path)]


def _usual(path: Array) -> float:
    """A level that neither a crash nor a brief boom moves, so that both show in the picture."""
    return max(path[0], np.median(path), 0.0) if len(path) else 0.0
