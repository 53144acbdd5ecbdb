"""Parts for Mesa's `SolaraViz`: sliders, the population chart and the food web."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from calibration.engines import class_of, engine_of
from ecosystem.errors import InputError, suggest
from ecosystem.model import Ecosystem
from heronry.mesa_model.classes import scenario_parts
from heronry.mesa_model.drawing import hold_while_drawn
from heronry.mesa_model.keywords import keyword_of, keywords_again
from heronry.mesa_model.model import EcosystemModel
from heronry.shared.extras import require_extra
from heronry.shared.figures import style
from heronry.shared.figures.food_web import plot_food_web, web_layout
from heronry.shared.figures.populations import plot_populations
from heronry.shared.wording import number

Component = tuple[Callable[[EcosystemModel], Any], int]

_CORNER = (0.5, 0.3)  # inches from the middle of a stock's box, where no arrow ends
_FINEST_STEP = -6  # a power of ten; the browser's slider misreads a smaller one
# Without this, a long label leaves its slider no room.
_SLIDER_STYLE = """
.v-input__slider .v-input__slot { flex-wrap: wrap; }
.v-input__slider .v-slider { width: auto; flex: 1 0 140px; }
"""


def model_params(model: EcosystemModel, *names: str) -> dict[str, Any]:
    """The `model_params` of a SolaraViz page: a box for the seed, and a slider for each parameter.

    A slider covers the parameter's `range` in the model file, and starts at the model's value.
    Whatever else the model was made with is in it too, so that Reset keeps that.

    Args:
        model: The one that the page starts with. A subclass must pass its keywords on.
        names: Which parameters get sliders; by default, all that have a range.

    Example:
        >>> pond = heronry.EcosystemModel("pond", seed=1)
        >>> heronry.model_params(pond, "adult_capture_rate")["adult_capture_rate"]["max"]
        5.0
    """
    if not isinstance(model, EcosystemModel):
        raise InputError(f"model_params takes an EcosystemModel, not {model!r}.")
    ecosystem = model.ecosystem
    tables = ecosystem.spec.parameters
    _, fields = scenario_parts(model._called_with.get("scenario"))
    params = keywords_again(ecosystem, model._called_with, fields)
    params["seed"] = {"type": "InputText", "label": "Seed", "value": str(model.exact_run.seed)}
    for name in names or [name for name, table in tables.items() if table.range]:
        if name not in tables:
            raise InputError(f'{ecosystem.name}: no parameter "{name}". {suggest(name, tables)}')
        if not (span := tables[name].range):
            raise InputError(f'{ecosystem.name}: a slider for "{name}" needs a range in the file.')
        unit = tables[name].unit
        label = f"{name} ({unit})" if unit else name
        keyword = keyword_of(name, ecosystem)
        params.pop(keyword, None)  # so that the sliders come in order, after the seed
        params[keyword] = _slider(label, ecosystem.parameters[name], *span)
    return params


def make_population_component(
    columns: Sequence[str] | None = None, *, log: bool | None = None, page: int = 0
) -> Component:
    """A SolaraViz component that draws the individuals so far, over the equations.

    The equations have the model's starting values, and know nothing of what Python has since done.

    Args:
        columns: Which stocks to draw; by default, one for each species or pool.
        log: Whether axes are logarithmic; by default, those are on which a crash would be hidden.
        page: Which of SolaraViz's pages it goes on.

    Example:
        >>> components = [heronry.make_population_component(["newt.mature", "trout.mature"])]
    """
    return _component(lambda model: population_figure(model, columns, log), page)


def make_food_web_component(*, page: int = 0) -> Component:
    """A SolaraViz component that draws the food web, with the present size of each stock.

    Args:
        page: Which of SolaraViz's pages it goes on.

    Example:
        >>> components = [heronry.make_food_web_component()]
    """
    return _component(food_web_figure, page)


def population_figure(
    model: EcosystemModel, columns: Sequence[str] | None = None, log: bool | None = None
) -> Figure:
    """The chart of `make_population_component`."""
    run, rows = model.exact_run, dict(model._rows)  # a copy, since another thread may be stepping
    counted = pd.DataFrame([{"replicate": 0, "time": time, **row} for time, row in rows.items()])
    solved, now = _equations(model.ecosystem, run.seed, run.replicate), max(rows)
    return plot_populations(
        model.ecosystem.with_settings(until=now),
        runs=counted,
        equations=solved[solved["time"] <= now],
        columns=model.ecosystem.structure.leading_columns() if columns is None else columns,
        log=log,
        subtitle=f"seed {run.seed}",
    )


def food_web_figure(model: EcosystemModel) -> Figure:
    """The diagram of `make_food_web_component`."""
    figure, places = plot_food_web(model.ecosystem), web_layout(model.ecosystem).places
    look: dict[str, Any] = {"size": style.LABEL_SIZE, "color": style.INK, "va": "center"}
    for name, size in model.counts.items():
        x, y = places[name].real, places[name].imag
        corner = x + math.copysign(_CORNER[0], x), y + math.copysign(_CORNER[1], y)
        figure.axes[0].text(*corner, number(size), ha="right" if x < 0 else "left", **look)
    return figure


def _component(draw: Callable[[EcosystemModel], Figure], page: int) -> Component:
    require_extra("app", "a SolaraViz page")
    import solara

    def show(model: EcosystemModel) -> Any:
        hold_while_drawn(model)
        try:
            picture = solara.Image(style.figure_bytes(draw(model)), width="100%")
        except InputError as error:
            picture = solara.Text(str(error))
        return solara.Column([solara.Style(_SLIDER_STYLE), solara.Text(_caption(model)), picture])

    return show, page


def _caption(model: EcosystemModel) -> str:
    """Which run this is. A slider that has been moved counts only from the next Reset."""
    ecosystem, changed = model.ecosystem, model._changed
    parts = [ecosystem.label, f"seed {model.exact_run.seed}"]
    parts += [f"{name} = {value:g}" for name, value in changed.items()]
    return f"{', '.join(parts)}: {ecosystem.spec.time_unit} {model.now:.10g}"


def _slider(label: str, value: float, low: float, high: float) -> dict[str, Any]:
    """Its steps are fine enough to hold the value, which the browser would otherwise round."""
    low, high = min(low, value), max(high, value)
    power = math.floor(math.log10(min(high - low, 1e300) or 1)) - 2
    while round(value, -power) != value or round(low, -power) != low:
        power -= 1
    step = float(f"1e{power}") if power >= _FINEST_STEP else 0.0  # which means no steps
    bounds = {"min": low, "max": high, "step": step}
    return {"type": "SliderFloat", "label": label, "value": value, **bounds}


@lru_cache(maxsize=8)
def _equations(model: Ecosystem, seed: int, replicate: int) -> pd.DataFrame:
    start_run = class_of(model.with_settings(engine=engine_of(model, stochastic=False)))
    path = start_run(model, seed=seed, replicate=replicate).advance(model.report_times())
    return pd.DataFrame(path.values, columns=list(model.columns)).assign(time=path.times)
