"""Everything that one browser tab has chosen, and the commands that change it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from gc import collect as sweep
from typing import Any

import numpy as np

from calibration.comparison.references import published_points
from calibration.engines import engine_of
from ecosystem.errors import HeronryError, InputError, suggest
from ecosystem.loading import catalogue
from ecosystem.model import Ecosystem
from ecosystem.positions import Source
from ecosystem.published import published_figures
from heronry.app import downloads
from heronry.app.futures import Futures
from heronry.app.inspector import Inspection
from heronry.app.interventions import Intervention
from heronry.app.live_run import LiveRun
from heronry.app.map_frame import frame_of
from heronry.shared.load import open_text
from heronry.shared.wording import number, shortened

SPEEDS = (1, 2, 5, 20)

_FRAMES_A_RUN = 500  # at a speed of 1
_SECONDS_A_FRAME = 0.1  # the longest that the model may keep a command waiting
_WIDE_RANGE = 1e4  # a peak this far over the median makes the charts start as logarithmic

_COMMANDS: dict[str, Callable[..., None]] = {}


def _command(method: Callable[..., None]) -> Callable[..., None]:
    """Let the page call a method."""
    _COMMANDS[method.__name__] = method
    return method


@dataclass(frozen=True)
class Setup:
    """What a reset starts from. `model` is as its file has it."""

    source: str
    model: Ecosystem
    has_default_scenario: bool
    individuals: bool
    seed: int = 1
    scale: float | None = None
    until: float | None = None
    values: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, source: str, scenario: str | None = None, *, seed: int = 1) -> "Setup":
        """A model as it comes. One that is defined by its fixed step starts as equations only."""
        text = open_text(source)
        model = text.build(scenario)
        individuals = bool(model.structure.species) and engine_of(model) != "fixed"
        return cls(source, model, "default_scenario" in text.document, individuals, seed)

    def configured(self) -> Ecosystem:
        """The model with the user's values and settings."""
        return self.model.with_values(self.values).with_settings(scale=self.scale, until=self.until)


@dataclass
class View:
    """How the run is shown. `across` and `up` are the columns of the phase plot."""

    log: bool
    across: str
    up: str
    deaths_of: str
    map_of: str
    every_stage: bool = False

    @classmethod
    def of(cls, live: LiveRun) -> "View":
        """A first view of a model."""
        sizes = np.abs(np.nan_to_num(live.solved, posinf=0, neginf=0))
        log = len(sizes) and any(
            column.max() > _WIDE_RANGE * np.median(column[column > 0])
            for column in sizes.T
            if column.any()
        )
        structure = live.model.structure
        sexes = {structure.reported[name] for name in structure.reported_sexes}
        columns = [each for each in structure.leading_columns() if each not in sexes]
        if len(columns) < 2:  # a species alone is plotted against its own younger stage
            columns = [each for each in live.model.columns if each not in sexes]
        owners = [stock.species for stock in structure.stocks.values()] or [""]
        mapped = live.patch_paths.columns if live.patch_paths else []
        mapped = [*(each for each in columns if each in mapped), *mapped, ""]
        return cls(bool(log), columns[-2:][0], columns[-1], owners[0], mapped[0])


class Dashboard:
    """One tab's run and choices. The page sends it one command at a time.

    Attributes:
        sources: The models on offer: the catalogue, and the file that the app was started with.
        policies: Those that are switched on.
        patch: On a landscape, the one that is shown and acted on, if one has been chosen.
        message: Why the last command was refused, if it was.
        download: A file that has been asked for and not yet sent.
    """

    setup: Setup
    live: LiveRun
    view: View
    playing: bool
    policies: list[str]
    patch: int | None
    inspection: Inspection | None
    _goal: int  # the row that the present frame or step is making for

    def __init__(self, source: str) -> None:
        self.sources = list(dict.fromkeys([source, *catalogue()]))
        self.speed, self.message = SPEEDS[0], ""
        self.futures: Futures | None = None
        self.download: downloads.Download | None = None
        self._open(Setup.of(source))

    @property
    def moving(self) -> bool:
        """Whether the run has further to go before it rests."""
        return (self.playing or self.live.row < self._goal) and not self.live.finished

    def obey(self, command: str, *arguments: Any) -> None:
        """Carry out a command from the page. One that is refused changes only `message`."""
        try:
            _COMMANDS[command](self, *arguments)
        except HeronryError as error:
            self.message = str(error)
        except MemoryError:
            self.message = "out of memory. Try a smaller scale."
        else:
            self.message = self.message if command == "tick" else ""

    @_command
    def clear_futures(self) -> None:
        """Stop the futures, which are all the work in the background, and take them away."""
        if self.futures:
            self.futures.call_off()
        self.futures = None

    def held_by_policies(self) -> dict[str, float]:
        """The parameters that the policies in force have set."""
        tables = self.setup.model.spec.policies
        return {name: value for each in self.policies for name, value in tables[each].set.items()}

    @_command
    def tick(self) -> None:
        """Do one frame's work."""
        live = self.live
        if self.playing and live.row >= self._goal:
            self._goal = live.row + self.speed * max(round(len(live.times) / _FRAMES_A_RUN), 1)
        had_individuals = bool(live.mesa)
        live.advance_to(self._goal, seconds=_SECONDS_A_FRAME)
        if live.finished or had_individuals != bool(live.mesa):
            self.pause()

    @_command
    def play(self) -> None:
        """Keep going."""
        self.playing = not self.live.finished

    @_command
    def pause(self) -> None:
        """Stay here."""
        self.playing, self._goal = False, self.live.row

    @_command
    def step(self) -> None:
        """Go to the next row."""
        self.playing, self._goal = False, self.live.row + 1
        self.tick()

    @_command
    def reset(self) -> None:
        """Start again, with the same values and no interventions."""
        self._start(self.setup)

    @_command
    def choose_speed(self, speed: int) -> None:
        """Play so many times faster."""
        self.speed = speed if speed in SPEEDS else SPEEDS[0]

    @_command
    def choose_model(self, source: str) -> None:
        """Open one of `sources`. The page can name no other file."""
        if source not in self.sources:
            raise InputError(f'no model "{source}". {suggest(source, self.sources)}')
        self._open(Setup.of(source, seed=self.setup.seed))

    @_command
    def choose_scenario(self, scenario: str) -> None:
        """Start a scenario with its own values. No name means the model with none."""
        self._open(Setup.of(self.setup.source, scenario or None, seed=self.setup.seed))

    @_command
    def choose_individuals(self, wanted: bool) -> None:
        """Start again with or without individuals."""
        self._start(replace(self.setup, individuals=wanted))

    @_command
    def choose_seed(self, text: str) -> None:
        """Start again from another seed."""
        if not (text.strip().isdecimal() and len(text.strip()) <= 18):
            raise InputError(f"a seed is a whole number, 0 or more, not {_quoted(text)}.")
        self._start(replace(self.setup, seed=int(text)))

    @_command
    def choose_scale(self, text: str) -> None:
        """Start again in a larger or smaller habitat."""
        self._start(replace(self.setup, scale=_typed_number("scale", text)))

    @_command
    def choose_end(self, text: str) -> None:
        """Start again, to end at another time."""
        self._start(replace(self.setup, until=_typed_number("end", text)))

    @_command
    def set_value(self, name: str, text: str) -> None:
        """Change a parameter or a start, from now if it can change in a run, and for each reset."""
        value, live = _typed_number(name, text), self.live
        setup = replace(self.setup, values={**self.setup.values, name: value})
        setup.configured()
        if live.row == 0 and not live.interventions and not self.playing:
            self._start(setup)
            return
        if can_change_in_a_run(setup.model, name) and not live.finished:
            label = f"set {name} to {value:g}"
            live.intervene(Intervention("trigger", label, values={name: value}))
        self.setup = setup

    @_command
    def restore_values(self) -> None:
        """Start again with the file's own values."""
        self._start(replace(self.setup, values={}))

    @_command
    def release(self, stock: str, text: str) -> None:
        """Add some animals."""
        count = _typed_count(text)
        self._act_here(Intervention("release", f"released {count:,} {stock}", stock, count))

    @_command
    def remove(self, stock: str, text: str) -> None:
        """Take away a number of animals, or a share such as "50%"."""
        if not text.strip().endswith("%"):
            count = _typed_count(text)
            self._act_here(Intervention("harvest", f"removed {count:,} {stock}", stock, count))
            return
        percent = _typed_number("share", text.strip().removesuffix("%"))
        if not 0 < percent <= 100:
            raise InputError(f"a share is over 0% and at most 100%, not {percent:g}%.")
        label = f"removed {number(percent)}% of {stock}"
        self._act_here(Intervention("harvest", label, stock, share=percent / 100))

    @_command
    def set_value_here(self, name: str, text: str) -> None:
        """Change a parameter in the chosen patch alone, until the next reset."""
        value = _typed_number(name, text)
        if self.patch is None:
            raise InputError("choose a patch first.")
        self._act_here(Intervention("trigger", f"set {name} to {value:g}", values={name: value}))

    @_command
    def choose_patch(self, name: str) -> None:
        """Show one patch and act on it alone. No name means all of them."""
        model = self.live.model
        if name and model.landscape:
            self.patch = model.landscape.patches.find(name, Source(model.name).at())
        else:
            self.patch = None

    @_command
    def choose_patch_at(self, across: float, down: float) -> None:
        """Choose the patch at some shares of the map's width and height; or none, in a gap."""
        self.patch = frame_of(self.live.model).patch_at(*np.clip([across, down], 0, 1))

    @_command
    def switch_policy(self, name: str, on: bool) -> None:
        """Start a policy, or stop it and put back the values that it had replaced."""
        model = self.setup.model
        policies = [each for each in self.policies if each != name] + ([name] if on else [])
        values = dict(self.setup.configured().parameters)
        for each in policies:
            values |= model.spec.policies[each].set
        changed = {key: values[key] for key in model.spec.policies[name].set}
        label = f"{'started' if on else 'stopped'} {name}"
        self.live.intervene(Intervention("trigger", label, values=changed))
        self.policies = policies

    @_command
    def inspect(self, identity: str) -> None:
        """Follow one animal."""
        self.inspection = Inspection.of(self.live, int(identity))

    @_command
    def inspect_oldest(self, stock: str) -> None:
        """Follow the oldest animal of a stock."""
        self.inspection = Inspection.of_oldest(self.live, stock, self.patch)

    @_command
    def show(self, changes: Mapping[str, Any]) -> None:
        """Change the view."""
        self.view = replace(self.view, **changes)

    @_command
    def run_futures(self) -> None:
        """Start the futures from here, in place of any earlier ones."""
        futures = Futures(self.live)
        self.clear_futures()
        self.futures = futures

    @_command
    def prepare(self, kind: str) -> None:
        """Make a file to download."""
        make: dict[str, Callable[[LiveRun], downloads.Download]] = {
            "counts": downloads.counts_file,
            "equations": downloads.equations_file,
            "figure": lambda live: downloads.figure_file(live, self.points, log=self.view.log),
            "scenario": downloads.scenario_file,
        }
        self.download = make[kind](self.live)

    @_command
    def dismiss(self) -> None:
        """Clear the message, as any command that succeeds does."""

    def _open(self, setup: Setup) -> None:
        self._start(setup)
        self.view, self.patch = View.of(self.live), None

    def _act_here(self, intervention: Intervention) -> None:
        """On a landscape, in the chosen patch, or else in each."""
        if self.live.model.landscape:
            patch = None if self.patch is None else self.live.model.patches[self.patch]
            label = f"{intervention.label} in {patch or 'every patch'}"
            intervention = replace(intervention, label=label, patch=patch)
        self.live.intervene(intervention)

    def _start(self, setup: Setup) -> None:
        live = LiveRun(setup.configured(), seed=setup.seed, individuals=setup.individuals)
        printed = [each for each in published_figures(setup.model) if each.origin == "printed"]
        points = published_points(live.model, printed)
        self.clear_futures()
        self.setup, self.live = setup, live
        self.points = points.assign(reliable=points["flag"] == "")
        self.playing, self._goal = False, 0
        self.policies, self.inspection = [], None
        sweep()  # a Mesa model refers to itself, so the last one would linger with its animals


def can_change_in_a_run(model: Ecosystem, name: str) -> bool:
    """Whether a name is a parameter that a trigger may set."""
    return name in model.parameters and name not in model.structure.fixed_parameters()


def _typed_number(name: str, text: str) -> float:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        hint = " Write it with no commas, and a point for decimals." if "," in text else ""
        raise InputError(f"{name}: {_quoted(text)} is not a number.{hint}")
    return value


def _typed_count(text: str) -> int:
    count = _typed_number("how many", text)
    if not (count.is_integer() and 1 <= count <= 1e15):
        raise InputError(f"how many: give a whole number of animals, not {_quoted(text)}.")
    return int(count)


def _quoted(text: str) -> str:
    return f'"{shortened(text.strip(), 40)}"'
