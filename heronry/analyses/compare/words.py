"""The tables of a comparison as people read them, for the terminal and the report alike."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from heronry.shared.listing import Listing
from heronry.shared.wording import counted, number

if TYPE_CHECKING:
    from heronry.analyses.compare.result import Comparison

KEY = "± is the 95% interval of the mean. * marks a gap that is more than chance."

_TONES = {"disagrees": "bad", "unreliable": "caution", "misprint": "caution"}
_MOST_PATCH_ROWS = 20
_NO_GAP_WORTH_A_SHARE = 10.0  # past this, the equations' value is as good as nothing


def source_of(values: pd.DataFrame) -> str:
    """What to call some outside values, by their `origin`: published, recomputed or table."""
    origins = set(values["origin"]) - {""}
    return origins.pop() if origins in ({"recomputed"}, {"table"}) else "published"


def at_rest(comparison: "Comparison") -> Iterator[Listing]:
    """A table for each equilibrium."""
    unit = comparison.model.spec.time_unit
    for (first, last), rows in comparison.equilibria.groupby(["from", "to"]):
        title = f"Equilibrium, {unit} {first:g} to {last:g}"
        if "individuals" in comparison.engines:
            title += f", {counted(rows['runs'].max(), 'run')}"
        source = source_of(rows) + "".join(f" at {time:g}" for time in rows["at"].dropna().unique())
        yield _side_by_side(rows, title, {"stock": list(rows["stock"])}, source)


def at_times(comparison: "Comparison") -> Iterator[Listing]:
    """A table for each stock, with a row for each time."""
    for stock, rows in comparison.stocks.groupby("stock", sort=False):
        times = {comparison.model.spec.time_unit: [f"{time:g}" for time in rows["time"]]}
        yield _side_by_side(rows, str(stock), times, source_of(comparison.points))


def in_patches(comparison: "Comparison") -> Listing:
    """The widest real gaps in single patches."""
    table = comparison.patches[comparison.patches["real"]].assign(reference=math.nan)
    distances = (table["individuals"] - table["equations"]).abs()
    rows = table.loc[distances.nlargest(_MOST_PATCH_ROWS).index]
    labels = {name: list(rows[name]) for name in ("patch", "stock")}
    labels[comparison.model.spec.time_unit] = [f"{time:g}" for time in rows["time"]]
    return _side_by_side(rows, "", labels, "published")


def in_brief(comparison: "Comparison", *, most_times: int, most_stocks: int) -> Listing:
    """A few times across, and a line for each side of a few stocks."""
    table, model = comparison.stocks, comparison.model
    all_times, stocks = table["time"].unique(), _chief_stocks(comparison, most_stocks)
    times = all_times[np.unique(np.linspace(0, len(all_times) - 1, most_times).round().astype(int))]
    rows: list[list[object]] = []
    for stock in stocks:
        cells = list(table[(table["stock"] == stock) & table["time"].isin(times)].itertuples())
        lines = {
            source_of(comparison.points): [_reference(cell, brief=True) for cell in cells],
            "equations": [number(_unless_vanished(cell.equations)) for cell in cells],
            "individuals": [_mean(cell) + _star(cell) for cell in cells],
        }
        shown = [(side, texts) for side, texts in lines.items() if any(texts)]
        rows += [["" if i else stock, side, *texts] for i, (side, texts) in enumerate(shown)]
    headers = ["stock", model.spec.time_unit, *(f"{time:g}" for time in times)]
    is_part = len(times) < len(all_times) or len(stocks) < len(model.columns)
    title = "Through time (stocks.csv has every stock and time)" if is_part else "Through time"
    return Listing(title, headers, rows)


def _chief_stocks(comparison: "Comparison", most: int) -> list[str]:
    """All of them, or those with points, or all but the sexes, if any of these are few enough.

    Otherwise each species' last stage, with those first whose gap is more than chance.
    """
    structure, table = comparison.model.structure, comparison.stocks
    stocks, with_points = comparison.model.columns, set(comparison.points["stock"])
    sexes = {structure.reported[name] for name in structure.reported_sexes}
    whole = [stock for stock in stocks if stock not in sexes]
    for chosen in (list(stocks), [stock for stock in stocks if stock in with_points], whole):
        if 0 < len(chosen) <= most:
            return chosen
    apart = set(table.loc[table["real"], "stock"])
    leading = [stock for stock in structure.leading_columns() if stock not in sexes]
    kept = sorted(leading, key=lambda stock: stock not in apart)[:most]
    return [stock for stock in leading if stock in kept]


def figures(published: pd.DataFrame, title: str, *, notes: bool) -> Listing:
    """Published figures beside what the model gives."""
    columns = ["stock", "figure", "run", "origin", "published", "measured", "verdict", "note"]
    if not notes:
        columns = ["stock", "figure", "published", "measured", "verdict"]
    varied = published["run"].str.extract(r"(\w+=.*)")[0].fillna("")
    table = published.assign(
        figure=published["figure"] + ("" if notes else (", " + varied).where(varied != "", "")),
        published=[number(value, 7) for value in published["published"]],
        measured=[number(_unless_vanished(value), 7) for value in published["measured"]],
    )
    return Listing(title, columns, table[columns].to_numpy().tolist(), _tones(published))


def flows(audit: pd.DataFrame, title: str) -> Listing:
    """The audit of some flows and timed events."""
    rows = [
        [
            *(row.Index, row.events, number(row.expected)),
            "–" if math.isnan(row.z) else f"{row.z:+.1f}",
            ">100%" if row.detectable > 1 else _share(row.detectable),
            row.verdict,
        ]
        for row in audit.itertuples()
    ]
    headers = ["event", "counted", "expected", "z", "detectable", "verdict"]
    return Listing(title, headers, rows, _tones(audit))


def spreads(comparison: "Comparison") -> Listing:
    """The spread among runs beside the linear-noise approximation."""
    table = comparison.variance
    headers = [comparison.model.spec.time_unit, "stock", "sd of runs", "linear-noise sd", "ratio"]
    rows = [
        [f"{row.time:g}", row.stock, row.sd, row.predicted, number(row.ratio, 3), row.verdict]
        for row in table.itertuples()
    ]
    return Listing("", [*headers, "verdict"], rows, _tones(table))


def by_scale(comparison: "Comparison") -> Listing:
    """The gap at each scale."""
    headers = ["scale", "engine", "gap of the mean", "from sampling", "spread of runs"]
    rows = [
        [number(row.scale), row.engine, *map(_share, (row.gap, row.sampling, row.spread))]
        for row in comparison.scales.itertuples()
    ]
    if (stopped := comparison.scales["stopped"]).any():
        headers.append("stopped early")
        rows = [[*row, count] for row, count in zip(rows, stopped, strict=True)]
    return Listing(
        "Distance from the equations, as a share of each stock's mean size", headers, rows
    )


def _side_by_side(
    table: pd.DataFrame, title: str, labels: dict[str, list[str]], source: str
) -> Listing:
    cells = list(table.itertuples())
    columns = labels | {
        source: [_reference(cell, brief=False) for cell in cells],
        "equations": [_exactly(cell.equations) for cell in cells],
        "individuals": [number(cell.individuals) if cell.runs else "" for cell in cells],
        "±": [_half_width(cell) for cell in cells],
        "gap": [_gap(cell) for cell in cells],
        "": [_star(cell) for cell in cells],
    }
    tones = [_TONES.get(getattr(cell, "flag", ""), "") for cell in cells]
    return Listing.of(title, list(columns), list(zip(*columns.values(), strict=True)), tones)


def _reference(cell: Any, *, brief: bool) -> str:
    if math.isnan(cell.reference):
        return ""
    text, flag = (number if brief else _exactly)(cell.reference), getattr(cell, "flag", "")
    return f"{text} ({'?' if brief else flag})" if flag else text


def _exactly(value: float) -> str:
    """To two decimals, as tables are printed, or to three digits if that is finer."""
    return f"{value:,.2f}" if 1 <= abs(value) < 1e6 else number(_unless_vanished(value), 3)


def _unless_vanished(value: float) -> float:
    """In the equations a stock dwindles for ever, long after it has ceased to matter."""
    return 0.0 if abs(value) < 1e-30 else value


def _mean(cell: Any) -> str:
    mean = number(cell.individuals, 3) if cell.runs else ""
    return f"{mean} ± {half}" if (half := _half_width(cell)) else mean


def _half_width(cell: Any) -> str:
    half = cell.upper - cell.individuals
    return number(half, 2) if half > 0 else ""


def _star(cell: Any) -> str:
    return "*" if cell.real else ""


def _gap(cell: Any) -> str:
    return f"{cell.gap:+.1%}" if abs(cell.gap) < _NO_GAP_WORTH_A_SHARE else ""


def _share(value: float) -> str:
    return "–" if math.isnan(value) else f"{number(100 * value, 2)}%"


def _tones(table: pd.DataFrame) -> list[str]:
    return [_TONES.get(verdict, "") for verdict in table["verdict"]]
