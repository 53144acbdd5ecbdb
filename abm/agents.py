"""Animals as Mesa agents. Each is a view of one individual in the kernel."""

import math
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import mesa
from mesa.discrete_space import Cell
from mesa.discrete_space.cell_agent import BasicMovement

from abm.census import Sighting
from abm.kernels.exact.layout import NO_PARENT
from abm.landscapes.exact import Address
from abm.life_events import Change, LifeEvent
from abm.spaces import OnLandscapes
from ecosystem.compartments import Compartment
from ecosystem.errors import InputError, suggest

if TYPE_CHECKING:
    from abm.mesa_model import EcosystemModel

_HOOKS = ("on_birth", "on_stage_change", "on_death")
_ADDED, _MOVED = "added from Python", "moved from Python"


class Animal(mesa.Agent):
    """One living animal. Its births, growth, kills and death follow the model file.

    Subclass it to give animals behaviour of your own, and name the subclass in the model's
    `agent_classes`. Its `step` is called after each step of the model, and so are its hooks:
    `on_birth`, `on_stage_change` and `on_death`. Calling the class adds an animal.

    Args:
        model: The model to add it to.
        stage: By default, the first.
        species: Needed only if the class stands for no one species.
        age: By default 0 for one with a `parent`, or else the stage's starting ages. With
            whole-year ages, its class is the number of birthdays in that time.
        sex: By default, drawn by the sex ratio.
        parent: A living animal, whose traits it may inherit.
        patch: On a landscape, the name or the cell of its patch; by default, its parent's.
    """

    species_name: ClassVar[str | None] = None
    model: "EcosystemModel"

    def __init__(
        self,
        model: "EcosystemModel",
        stage: str | None = None,
        *,
        species: str | None = None,
        age: float | None = None,
        sex: str | None = None,
        parent: "Animal | None" = None,
        patch: "str | Cell | tuple[int, ...] | None" = None,
    ) -> None:
        species = model._checked_species(species or _species_of(model, type(self)))
        if has_hooks(type(self)) and species not in model._roster.hooked:
            name = type(self).__name__
            raise InputError(f'{name} has hooks, so give agent_classes={{"{species}": {name}}}.')
        model._roster.wake()
        if age is not None:
            check_amount("an age", age)
        mother = parent._living() if parent else None
        if patch is None and mother is None and model.ecosystem.landscape:
            raise InputError(f"say where this {species} is, with patch=.")
        home = (mother[0] if mother else 0) if patch is None else model._patch_number(patch)
        identity = model._animal_index.add(
            home,
            _entrance(model, home, species, stage, sex, _class_of(model, species, age, parent)),
            cause=_ADDED,
            age=age,
            parent=mother,
        )
        self._attach(model, identity)
        model._roster.report(Change(model.now, identity, _ADDED, None, self._seen), self.setup)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.remove.__module__.startswith("mesa."):  # such as CellAgent's, which takes no cause
            cls.remove = Animal.remove  # type: ignore[method-assign]

    def _attach(self, model: "EcosystemModel", identity: int) -> None:
        # mesa.Agent.__init__ would number the agent itself, and in Mesa 3.3 keep the model alive.
        self.model, self.unique_id, self.pos = model, identity, None
        self._last_seen: Sighting | None = None
        model._enrol(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id}: {self.stock}, age {self.age:.3g}>"

    def setup(self) -> None:
        """Set attributes of your own. Animals are born in the kernel, without `__init__`.

        It is called once, when an animal first gets its agent.

        Example:
            >>> class Bold(heronry.Animal):
            ...     def setup(self):
            ...         self.boldness = self.random.random()
            >>> pond = heronry.EcosystemModel("pond", seed=1, agent_classes={"heron": Bold})
            >>> len(set(pond.animals("heron").get("boldness")))
            11
        """

    def on_birth(self, event: LifeEvent) -> None:
        """Called after `setup` for each animal that is born, arrives or is released.

        Args:
            event: Its `time`, its `cause` and the `new_stage`.

        Example:
            >>> class Frog(heronry.Animal):
            ...     def on_birth(self, event):
            ...         print(event.time, event.cause, event.new_stage)
            >>> pond = heronry.EcosystemModel("pond", seed=1, agent_classes={"bullfrog": Frog})
            >>> pond.release("bullfrog.mature", 1, cause="escaped")
            >>> len(pond.animals("bullfrog"))
            0.0 escaped mature
            1
        """

    def on_stage_change(self, event: LifeEvent) -> None:
        """Called each time that an animal enters another stage.

        Args:
            event: Its `time`, its `cause`, the `old_stage` and the `new_stage`.

        Example:
            >>> class Heron(heronry.Animal):
            ...     def on_stage_change(self, event):
            ...         print(event.old_stage, "to", event.new_stage)
            >>> pond = heronry.EcosystemModel("pond", seed=1, agent_classes={"heron": Heron})
            >>> pond.animal(1).stage = "mature"
            adolescent to mature
        """

    def on_death(self, event: LifeEvent) -> None:
        """Called for each animal that dies or is removed, before it leaves any space.

        Args:
            event: Its `time`, its `cause`, the `old_stage` and any `killer_id`.

        Example:
            >>> class Heron(heronry.Animal):
            ...     def on_death(self, event):
            ...         print(self.unique_id, event.cause)
            >>> pond = heronry.EcosystemModel("pond", seed=1, agent_classes={"heron": Heron})
            >>> pond.animal(1).remove("shot")
            1 shot
        """

    @property
    def alive(self) -> bool:
        """A dead animal's other attributes stay as they were at the last step that it lived.

        In a species with hooks, they stay as they were at its death.
        """
        return self._last_seen is None

    @property
    def species(self) -> str:
        """The species' name in the model file."""
        return self._compartment.stock.species

    @property
    def stock(self) -> str:
        """The name of its stock, such as `newt.egg`."""
        return self._compartment.stock.name

    @property
    def stage(self) -> str:
        """Its stage. Setting it moves the animal."""
        return self._compartment.stock.stage

    @stage.setter
    def stage(self, stage: str) -> None:
        model, index = self.model, self.model._animal_index
        stock = _stock_of(model, self.species, stage)
        # In a hook, an animal that is `alive` may have died later in the step.
        if not index.find(self.unique_id) and (self.alive or stage == self.stage):
            return
        address = self._living()
        part = model.ecosystem.network.compartments[address[1]]
        if part.stock.name != stock:
            sink = _entrance(model, address[0], self.species, stage, part.sex, part.age)
            before = index.sighting(address)
            index.remove(address, cause=_MOVED, sink=sink)
            after = index.sighting(self._living())
            model._roster.report(Change(model.now, self.unique_id, _MOVED, before, after))

    def _patch(self) -> str:
        """On a landscape, the name of its patch. Setting it moves the animal."""
        return self.model.ecosystem.patches[self._seen.patch]

    def _cell(self) -> Cell | None:
        """On a landscape, its cell, or None once it is dead. Setting it moves the animal."""
        is_there = self.alive or self.unique_id in self.model._roster._behind  # in `on_death`
        return self.model._space.of_patches[self._seen.patch] if is_there else None

    def _move(self, patch: "str | Cell | None") -> None:
        model, index = self.model, self.model._animal_index
        address = index.find(self.unique_id)
        if not address and (self.alive or patch is None):  # as for `stage`, and after `remove`
            return
        address, destination = self._living(), model._patch_number(patch)
        if destination != address[0]:
            index.move(address, destination, cause=_MOVED)
        model._roster.report_move(self.unique_id, address[0], destination)

    patch = OnLandscapes(property(_patch, _move))
    cell = OnLandscapes(property(_cell, _move))
    move_to = OnLandscapes(BasicMovement.move_to)
    move_relative = OnLandscapes(BasicMovement.move_relative)

    @property
    def sex(self) -> str | None:
        """`female` or `male`, or None in a species without sexes."""
        return self._compartment.sex

    @property
    def born(self) -> float:
        """The time of its birth; for an egg, of its laying."""
        return self._seen.born

    @property
    def age(self) -> float:
        """The time since its birth."""
        seen = self._seen
        return seen.time - seen.born

    @property
    def age_class(self) -> int | None:
        """Its whole-year age, up to the oldest class, or None in a species without such ages."""
        classes = self.model.ecosystem.structure.species[self.species].age_classes
        if classes is None:
            return None
        # In a hook, its compartment may be one that it entered on a later birthday.
        return min(classes.birthdays(self.born, self._seen.time), classes.oldest)

    @property
    def parent_id(self) -> int | None:
        """Its parent's `unique_id`, or None if it was there at the start or came from outside."""
        parent = self._seen.parent
        return None if parent == NO_PARENT else parent

    @property
    def parent(self) -> "Animal | None":
        """Its parent, while that is alive."""
        return self.model.animal(self._seen.parent)

    @property
    def offspring(self) -> int:
        """How many young it has had."""
        return self._seen.offspring

    @property
    def kills(self) -> int:
        """How many prey it has taken."""
        return self._seen.kills

    @property
    def traits(self) -> dict[str, float]:
        """Its value of each of its species' traits."""
        traits = self.model.ecosystem.structure.species[self.species].traits
        return dict(zip([trait.name for trait in traits], self._seen.traits, strict=False))

    def remove(self, cause: str = "removed from Python") -> None:
        """Take it out of the model. Does nothing if it is dead.

        Args:
            cause: For the ledger, and for `on_death`.

        Example:
            >>> pond = heronry.EcosystemModel("pond", seed=1)
            >>> pond.animals("heron.mature")[0].remove("shot")
            >>> pond.counts["heron.mature"]
            9
        """
        model = self.model
        if address := model._animal_index.find(self.unique_id):
            before = model._animal_index.sighting(address)
            model._animal_index.remove(address, cause=cause)
            model._roster.report(Change(model.now, self.unique_id, cause, before, None))

    @property
    def _seen(self) -> Sighting:
        return self._last_seen or self.model._roster.sighting(self.unique_id)

    @property
    def _compartment(self) -> Compartment:
        return self.model.ecosystem.network.compartments[self._seen.compartment]

    def _living(self) -> Address:
        address = self.model._animal_index.find(self.unique_id)
        if address is None:
            raise InputError(f"{self!r} is dead.")
        return address


def _stock_of(model: "EcosystemModel", species: str, stage: str | None) -> str:
    structure = model.ecosystem.structure
    stocks = {structure.stocks[name].stage: name for name in structure.species[species].stocks}
    if stage is not None and stage not in stocks:
        raise InputError(f'{species} has no stage "{stage}". {suggest(stage, stocks)}')
    return stocks[stage or next(iter(stocks))]


def _entrance(
    model: "EcosystemModel",
    patch: int,
    species: str,
    stage: str | None,
    sex: str | None,
    years: int | None,
) -> int:
    """The compartment to enter. With no `years`, it is that of the stage's starting age."""
    network, stock = model.ecosystem.network, _stock_of(model, species, stage)
    entrance = network.entrances[stock]
    if sex not in ((None,) if entrance.males is None else (None, "female", "male")):
        raise InputError(f'{species} has no sex "{sex}".')
    if entrance.males is not None and not sex:
        females = model._scope_in(patch).number(entrance.female_share)
        sex = "female" if model.random.random() < females else "male"
    parts = network.compartments
    age = parts[entrance.compartment].age if years is None else years
    return next(i for i in network.members[stock] if (parts[i].sex, parts[i].age) == (sex, age))


def _class_of(
    model: "EcosystemModel", species: str, age: float | None, parent: Animal | None
) -> int | None:
    """The age class of a new animal, if it has one and that is not simply its stage's."""
    classes = model.ecosystem.structure.species[species].age_classes
    if not classes or (age is None and parent is None):
        return None
    years = classes.birthdays(model.now - (age or 0), model.now)
    if years > classes.oldest and not classes.plus_group:
        raise InputError(f"an age of {age:g} is past the max_age of {species}, {classes.oldest}.")
    return min(years, classes.oldest)


def _species_of(model: "EcosystemModel", kind: type[Animal]) -> str:
    matches = [name for name, each in model.agent_classes.items() if issubclass(kind, each)]
    if not kind.species_name and len(matches) != 1:
        raise InputError(f"say which species this {kind.__name__} is, with species=.")
    return kind.species_name or matches[0]


def check_amount(what: str, amount: object) -> None:
    """Refuse anything but a finite number from 0 up."""
    if not (isinstance(amount, Real) and 0 <= float(amount) < math.inf):
        raise InputError(f"{what} should be 0 or more, not {amount!r}.")


def has_hooks(kind: type[Animal]) -> bool:
    """Whether a class wants to hear of births, changes of stage or deaths."""
    return any(getattr(kind, name) is not getattr(Animal, name) for name in _HOOKS)


def misses_its_init(kind: type[Animal]) -> bool:
    """Whether a class has an `__init__`, which the kernel's animals never get, and no `setup`."""
    is_own = kind.__init__ is not Animal.__init__
    return (
        is_own and not kind.__init__.__module__.startswith("mesa.") and kind.setup is Animal.setup
    )


@cache
def agent_class(species: str) -> type[Animal]:
    """The class of a species' agents: `Heron` for `heron`, `JuneSucker` for `june_sucker`.

    Args:
        species: Its name in the model.

    Example:
        >>> heronry.agent_class("june_sucker").__name__
        'JuneSucker'
    """
    name = "".join(word[:1].upper() + word[1:] for word in species.split("_")) or "Animal"
    kind = type(name, (Animal,), {"species_name": species, "__doc__": f"One {species}."})
    kind.__qualname__ = f"_classes.{species}"
    return kind


class _Classes:
    """Where `pickle` finds a species' class by name, even in a process that has not yet made it."""

    def __getattr__(self, species: str) -> type[Animal]:
        if species.startswith("__"):
            raise AttributeError(species)
        return agent_class(species)


_classes = _Classes()
