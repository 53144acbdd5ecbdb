"""Reading births, maturations, deaths and harvests: at a rate, or by a chance at set times."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ecosystem import schema
from ecosystem.catastrophes import breeding_factor
from ecosystem.distributions import Distribution, distribution, fixed
from ecosystem.event_keys import KeyReader, next_in_each_year, one_of, refuse, scaled
from ecosystem.expressions import ONE, ZERO, Expr, Name, Number, call, names_in, total
from ecosystem.kernels.precision import MAX_CLUTCH
from ecosystem.parts import SUBJECT, Action, Effect, Fate, Flow, Group, Timer
from ecosystem.positions import Position

# A gamma wait with a whole shape up to this is a chain of sub-stages, which every engine can run.
MOST_PHASES = 20

_INFINITY, _NEXT_TO_NONE = Number(float("inf")), Number(1e-100)


def read_birth(reader: KeyReader, table: schema.BirthSection, place: Position) -> Flow | Action:
    """Births at a rate for each female, or to a share of the females at set times."""
    names = reader.names
    parents = names.animals(table.parent, place / "parent", stages=True)
    if names.groups[parents].sex == "male":
        raise (place / "parent").error('only females give birth. For fathers, use "needs_mate".')
    mates = _mates(reader, table, parents, place)
    parents = reader.of_ages(parents, table.ages, place / "ages")
    species = reader.species_of(parents)
    offspring = names.animals(table.offspring or species.stocks[0], place / "offspring")
    name, cut = f"{offspring} births", breeding_factor(reader, species.name)
    mated = None
    if mates and table.females_per_male is not None:
        each = names.read(table.females_per_male, place / "females_per_male")
        names.at_least.append((each, place / "females_per_male", 0.0))
        mated = call("*", each, Name(mates))
    if table.clutch and table.litters is not None:
        raise place.error('takes "clutch" or "litters", not both.')
    litters = _litters(reader, table.litters, place / "litters")

    has_times = table.at is not None or table.every is not None
    if has_times and table.share is None and table.rate is None and table.total_rate is None:
        table = table.model_copy(update={"share": 1.0})
    if _pace(table, place) == "share":
        share = _share(reader, table, parents, place)
        share = call("*", share, cut) if cut else share
        clutch = fixed(ONE, place)
        if table.clutch:
            kinds, own = ("fixed", "poisson"), reader.attributes(parents)
            clutch = reader.drawn(table.clutch, place / "clutch", kinds, own)
        broods: list[tuple[Expr, Distribution]] = [
            (call("*", share, p), fixed(Number(n), place / "litters")) for n, p in litters
        ]
        fates = [
            Fate(parents, chance, "birth", "birth", place / "share", offspring, young)
            for chance, young in broods or [(share, clutch)]
        ]
        if mates and not mated:
            mated = call("if", call(">", Name(mates), ZERO), _INFINITY, ZERO)
        return reader.repeated(
            Action(name, "birth", place, (), fates=(*fates,), mated=mated), table
        )

    flow = reader.rated(table, place, actor=parents)
    if mated:
        females = Name(names.name_of(replace(names.groups[parents], sex="female")))
        flow = scaled(flow, call("min", ONE, call("/", mated, call("max", females, _NEXT_TO_NONE))))
    mean: Distribution | None = None
    if litters:
        mean = fixed(total([call("*", size, p) for size, p in litters]), place / "litters")
    elif table.clutch:
        mean = reader.drawn(table.clutch, place / "clutch", ("fixed", "poisson"))
    flow = scaled(flow, cut) if cut else flow
    return replace(
        flow, name=name, outputs=((offspring, 1),), clutch=mean, litters=litters, mates=mates
    )


def read_maturation(
    reader: KeyReader, table: schema.MaturationSection, place: Position
) -> Flow | Action:
    """A move to another stage: after a wait, at a rate, or by a chance at set times."""
    names = reader.names
    origin, target = (
        names.animals(table.from_, place / "from"),
        names.animals(table.to, place / "to"),
    )
    old, new = names.groups[origin], names.groups[target]
    if old.species != new.species or (old.stocks == new.stocks and new.sex in (None, old.sex)):
        raise (place / "to").error("an animal can only mature into another stage of its species.")
    if new.sex and not old.sex:
        raise (place / "from").error(
            f'name the sex here too, as in "{origin}.{new.sex}". An animal keeps its sex unless '
            '"from" and "to" name different ones.'
        )
    name, key = f"{origin} to {target}", _pace(table, place, "after")
    origin = reader.of_ages(origin, table.ages, place / "ages")
    if key != "after":
        refuse(table, place, ("distribution", "shape", "cv"), 'needs "after"')
    if key == "share":
        share = _share(reader, table, origin, place)
        fate = Fate(origin, share, "maturation", "maturation", place / "share", target)
        return reader.repeated(Action(name, "maturation", place, (), fates=(fate,)), table)
    if key == "after":
        flow = _waiting(reader, table, place, origin)
    else:
        flow = reader.rated(table, place, subject=origin)
    return replace(flow, name=name, outputs=((target, 1),), continuing=((origin, target, 1),))


def read_death(reader: KeyReader, table: schema.DeathSection, place: Position) -> Flow | Action:
    """Deaths at a rate, at an age, or by a chance at set times."""
    group = _subjects(reader, table, place)
    name = f"{group} deaths" + (f" ({table.cause})" if table.cause else "")
    key = _pace(table, place, "at_age")
    cause = table.cause or ("old age" if key == "at_age" else "death")
    if key == "share":
        fate = Fate(group, _share(reader, table, group, place), "death", cause, place / "share")
        return reader.repeated(Action(name, "death", place, (), fates=(fate,)), table)
    if table.at_age:
        age = reader.drawn(table.at_age, place / "at_age", ("fixed", "weibull", "gompertz"))
        flow = _timed(reader, table, place, group, Timer(age, from_birth=True))
    else:
        flow = reader.rated(table, place, subject=group)
    return replace(flow, name=name, cause=cause)


def read_harvest(reader: KeyReader, table: schema.HarvestSection, place: Position) -> Flow | Action:
    """A steady harvest, or a number or a share that is taken at set times."""
    group = _subjects(reader, table, place)
    keys = (
        "rate",
        "total_rate",
        "number",
        "share",
        *(["animals"] if table.animals is not None else []),
    )
    key, name = one_of(table, place, *keys), f"{group} harvest"
    if key in ("rate", "total_rate"):
        refuse(table, place, ("at", "every"), 'goes with "number" or "share"')
        return replace(reader.rated(table, place, subject=group), name=name)
    if table.at is None and table.every is None:
        raise place.error(f'"{key}" needs "at". For a steady harvest use rate or total_rate.')
    amount = _share(reader, table, group, place) if key == "share" else reader.number(table, place)
    if any(each.startswith(SUBJECT) for each in names_in(amount)):
        fate = Fate(group, amount, "harvest", "", place / key)
        return reader.repeated(Action(name, "harvest", place, (), fates=(fate,)), table)
    effect = Effect("cull" if key == "share" else "remove", group, amount)
    return reader.repeated(Action(name, "harvest", place, (effect,)), table)


def read_ceiling(reader: KeyReader, table: schema.CeilingSection, place: Position) -> Action:
    """Above a ceiling K, each of N animals is kept with chance K / N."""
    group = reader.names.animals(table.of, place / "of", species=True)
    ceiling, present = reader.number(table, place), Name(group)
    key = one_of(table, place, "number", "animals")
    reader.names.at_least.append((ceiling, place / key, 0.0))
    share = call(
        "if", call(">", present, ceiling), call("-", ONE, call("/", ceiling, present)), ZERO
    )
    fate = Fate(group, share, "death", "ceiling", place / key)
    action = Action(f"{group} ceiling", "ceiling", place, (), fates=(fate,))
    return reader.repeated(action, table, yearly=True)


def birthdays(reader: KeyReader) -> Iterator[Action]:
    """For each species with age classes, the moment at which all its animals turn a year older."""
    for species in reader.species.values():
        if not (classes := species.age_classes):
            continue
        place, everyone = classes.place, Group(species.name, species.stocks)
        fates = [Fate(reader.names.name_of(everyone), ONE, "ageing", "", place)]
        if not classes.plus_group:
            oldest = replace(everyone, ages=range(classes.oldest, classes.oldest + 1))
            fates.append(Fate(reader.names.name_of(oldest), ONE, "death", "old age", place))
        name, every = f"{species.name} ageing", Number(classes.year)
        at = next_in_each_year(Number(classes.birthday * classes.year), every)
        yield Action(name, "ageing", place, (), at=at, every=every, fates=(*fates,))


def with_maturations_joined(actions: Sequence[Action]) -> list[Action]:
    """Maturations with the same times become one draw, so that no animal moves twice at once."""
    together: dict[object, list[Action]] = {}
    for action in actions:
        key = (action.at, action.every) if action.kind == "maturation" else action.name
        together.setdefault(key, []).append(action)
    return [_joined(each) if len(each) > 1 else each[0] for each in together.values()]


def _joined(actions: list[Action]) -> Action:
    fates = [
        replace(fate, chance=call("if", action.gate, fate.chance, ZERO)) if action.gate else fate
        for action in actions
        for fate in action.fates
    ]
    return replace(actions[0], gate=None, fates=tuple(fates))


def _pace(table: schema.LifeEventSection, place: Position, *own_keys: str) -> str:
    key = one_of(table, place, "rate", "total_rate", *own_keys, "share")
    if key == "share":
        refuse(table, place, ("ode_rate",), 'does not go with "share"')
    else:
        refuse(
            table, place, ("at", "every"), 'goes with "share", the chance at each of those times'
        )
    return key


def _subjects(
    reader: KeyReader, table: schema.DeathSection | schema.HarvestSection, place: Position
) -> str:
    group = reader.names.animals(table.of, place / "of", species=True)
    return reader.of_ages(group, table.ages, place / "ages")


def _share(reader: KeyReader, table: schema.LifeEventSection, group: str, place: Position) -> Expr:
    assert table.share is not None
    return reader.names.read(table.share, place / "share", reader.attributes(group))


def _mates(
    reader: KeyReader, table: schema.BirthSection, parents: str, place: Position
) -> str | None:
    """The males that can be fathers: those of the mothers' stocks, and as a rule of their ages."""
    if not table.needs_mate and table.females_per_male is None:
        refuse(table, place, ("male_ages",), 'needs "needs_mate" or "females_per_male"')
        return None
    if reader.species_of(parents).female_share is None:
        key = "needs_mate" if table.needs_mate else "females_per_male"
        raise (place / key).error("the species needs two sexes; give it a female_share.")
    males = reader.names.name_of(replace(reader.names.groups[parents], sex="male"))
    key = "male_ages" if table.male_ages else "ages"
    return reader.of_ages(males, getattr(table, key), place / key)


def _litters(
    reader: KeyReader, written: dict[str, float | str] | None, place: Position
) -> tuple[tuple[int, Expr], ...]:
    if written is None:
        return ()
    for size in written:
        if not (size.isascii() and size.isdigit() and len(size) < 8 and int(size) <= MAX_CLUTCH):
            raise (place / size).error(
                "each key is a whole number of young, as in { 1 = 0.4, 2 = 0.6 }."
            )
    chances = reader.chances([(chance, place / size) for size, chance in written.items()], place)
    return tuple(zip(map(int, written), chances, strict=True))


def _waiting(
    reader: KeyReader, table: schema.MaturationSection, place: Position, group: str
) -> Flow:
    """A maturation that comes `after` a mean time."""
    assert table.after is not None
    names = reader.names
    spread = {"gamma": "shape", "lognormal": "cv"}.get(table.distribution)
    unused = tuple(key for key in ("shape", "cv") if key != spread)
    refuse(table, place, unused, f"does not go with a {table.distribution} distribution")
    if spread and getattr(table, spread) is None:
        raise place.error(f'a {table.distribution} distribution needs "{spread}".')
    shape = table.shape or 1.0
    if table.distribution in ("exponential", "gamma") and shape in range(1, MOST_PHASES + 1):
        refuse(table, place, ("ode_rate",), "is not needed: the equations can follow this wait")
        flow = reader.flow_at(
            table, place, call("/", ONE, names.read(table.after, place / "after"))
        )
        return replace(flow, per=(group,), inputs=((group, 1),), phases=int(shape))
    mean = names.read_steady(table.after, place / "after")
    wait = fixed(mean, place / "after")
    if table.distribution == "gamma":
        wait = distribution("gamma", {"mean": mean, "shape": Number(shape)}, place)
    elif table.cv is not None:
        sd = call("*", mean, names.read_steady(table.cv, place / "cv"))
        wait = distribution("lognormal", {"mean": mean, "sd": sd}, place)
    return _timed(reader, table, place, group, Timer(wait, from_birth=False))


def _timed(
    reader: KeyReader, table: schema.RatedSection, place: Position, group: str, timer: Timer
) -> Flow:
    refuse(table, place, ("during", "season", "when", "patches"), "does not go with a timed wait")
    if reader.species_of(group).age_classes:
        raise place.error(
            "a species with whole-year ages cannot have a wait that each animal draws. "
            'Give this a "share" at a set time, with "ages" to say whom it concerns.'
        )
    rate = reader.stand_in(table, place, call("/", ONE, timer.distribution.mean))
    return replace(
        reader.flow_at(table, place, rate), per=(group,), inputs=((group, 1),), timer=timer
    )
