"""The parts of the page that are mostly words: the clock, one animal, deaths and risks."""

from collections import defaultdict
from functools import cache

from abm.kernels.exact.layout import NO_PARENT
from calibration.intervals import chance_bounds
from heronry.app.futures import Futures, why_no_futures
from heronry.app.inspector import Inspection, find
from heronry.app.live_run import LiveRun
from heronry.app.views.rendering import render
from heronry.shared.figures.style import stock_colours


def clock(live: LiveRun) -> str:
    """The time, with as many decimals as the interval between rows has."""
    decimals = max(len(f"{time:.6f}".rstrip("0").partition(".")[2]) for time in live.times[:3])
    now = f"{live.now:.{decimals}f}" if decimals or live.now.is_integer() else f"{live.now:.6g}"
    return render("clock", live=live, now=now, until=f"{live.model.until:.10g}")


def inspector(live: LiveRun, inspection: Inspection | None) -> str:
    """The life so far of the animal that is being followed."""
    if not (inspection and live.animals):
        return render(
            "inspector",
            animal=None,
            has_individuals=bool(live.animals),
            is_map=bool(live.model.landscape),
        )
    model, seen = live.model, inspection.seen
    compartment = model.network.compartments[seen.compartment]
    traits = model.structure.species[compartment.stock.species].traits
    return render(
        "inspector",
        animal=inspection,
        compartment=compartment,
        patch=model.patches[seen.patch] if model.landscape else None,
        colour=stock_colours(model)[compartment.stock.name],
        unit=model.spec.time_unit,
        has_parent=seen.parent != NO_PARENT,
        parent_is_alive=seen.parent != NO_PARENT
        and find(live.animals, seen.parent, seen.patch) is not None,
        traits=[(trait.name, value) for trait, value in zip(traits, seen.traits, strict=False)],
    )


def causes_of_death(live: LiveRun, species: str) -> dict[str, dict[str, float]]:
    """For each stage of a species, or for a pool, how many have been lost to each cause."""
    stocks = live.model.structure.stocks
    losses: dict[str, dict[str, float]] = {
        name: defaultdict(float) for name, stock in stocks.items() if stock.species == species
    }
    flows = live.model.structure.flows
    stocks_in = live.model.structure.names.stocks_in
    moves = {
        (flow.name, stock)
        for flow in flows
        for old, new, _ in flow.continuing
        for stock in (stocks_in(old) if old != new else ())
    }
    for entry in live.present.ledger():
        has_moved = (
            entry.kind in ("maturation", "emigration") or (entry.event, entry.stock) in moves
        )
        if entry.stock in losses and entry.change < 0 and not has_moved:
            is_unnamed = entry.cause in ("harvest", "flow")
            losses[entry.stock][entry.event if is_unnamed else entry.cause] -= entry.change
    return losses


def deaths(live: LiveRun, species: str) -> str:
    """A bar for each cause of death in each stage."""
    stocks = live.model.structure.stocks
    stages = [
        {"stock": stocks[name], "total": sum(causes.values()), "causes": causes}
        for name, causes in causes_of_death(live, species).items()
    ]
    colour = stock_colours(live.model).get(species)
    return render("deaths", stages=stages, colour=colour, has_individuals=bool(live.animals))


def futures(live: LiveRun, work: Futures | None) -> str:
    """How far the futures have got, and then each species' risk of being gone at the end."""
    colours, risks = stock_colours(live.model), []
    if outlook := work and work.outlook:
        risks = [
            {"species": species, "colour": colours[species], **_risk(gone, outlook.completed)}
            for species, gone in outlook.gone.items()
        ]
    return render("futures", live=live, work=work, risks=risks, reason=why_no_futures(live))


@cache
def _risk(gone: int, runs: int) -> dict[str, float]:
    low, high = map(float, chance_bounds(gone, runs))
    return {"percent": 100 * gone / runs, "low": 100 * low, "high": 100 * high}
