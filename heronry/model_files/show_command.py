"""`heronry show`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heronry.shared import keywords
from heronry.shared.output import refuse_existing
from heronry.shared.terminal import options
from heronry.shared.terminal.printing import note, print_table, say

if TYPE_CHECKING:
    from ecosystem.model import Ecosystem

_ODD = typer.Option("--odd", help="Print it under the ODD protocol's headings, as Markdown.")
_FIGURE = typer.Option("--figure", metavar="FILE", help="Draw the food web: .png, .svg or .pdf.")


def show(
    model: options.Model,
    scenario: keywords.Scenario = None,
    odd: Annotated[bool, _ODD] = False,
    figure: Annotated[Path | None, _FIGURE] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Describe a model, or draw its food web.

    The description has its stocks, parameters, flows, scenarios and sources.
    """
    from heronry.model_files.odd import odd_description
    from heronry.shared.load import open_model

    ecosystem = open_model(model, scenario=scenario)
    if figure:
        from heronry.shared.figures.food_web import plot_food_web
        from heronry.shared.figures.style import save_figure

        refuse_existing(figure, overwrite=overwrite)
        save_figure(plot_food_web(ecosystem), figure)
    if odd:
        say(odd_description(ecosystem))
    else:
        _print_overview(ecosystem)
    if figure:
        note(f"Wrote {figure}")


def _print_overview(model: "Ecosystem") -> None:
    from heronry.model_files import listings
    from heronry.model_files.landscapes import habitat_text
    from heronry.model_files.phrases import citation_text, run_text

    spec = model.spec
    say(f"{model.label}: {spec.title}" if spec.title else model.label, style="bold")
    status = f"Status: {spec.status}." if spec.status else ""
    for paragraph in filter(
        None, [spec.description, habitat_text(model), f"{run_text(model)} {status}"]
    ):
        say(textwrap.fill(paragraph, 100, break_long_words=False, break_on_hyphens=False))
    for listing in listings.overview(model):
        say()
        print_table(listing.headers, listing.rows, title=listing.title)
    sources = list(map(citation_text, spec.citation))
    for title, lines in {"Sources": sources, "Notes": spec.notes}.items():
        if lines:
            say(f"\n{title}", style="bold")
            say("\n".join(f"- {line}" for line in lines))
