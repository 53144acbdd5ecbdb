"""Landscapes whose answers are known by formula, or from plain simulations made apart from Heronry.

Some are made of many copies of a small landscape that never meet, so that one run is a sample.
"""

from ecosystem.loading import loads
from ecosystem.model import Ecosystem

_LINEAR = """
format = 1
parameters = { b = 0, d = 0, speed = 1 }
species.n = 0
birth = [{ parent = "n", rate = "b" }]
death = [{ of = "n", rate = "d" }]
"""

NETWORK_MEANS = (41.408, 26.804, 4.406)  # at time 5, from 20 animals in the first patch
NETWORK_COVARIANCES = ((519.59, 210.98, 28.77), (210.98, 164.87, 19.35), (28.77, 19.35, 8.125))
EXTINCT_BY_5, EXTINCT_EVER = (0.6192, 0.7459, 0.8475), (0.7745, 0.9056, 0.9489)
SOURCE_AND_SINK_MEANS = (416.27, 126.04)  # at time 10


def source_and_sink(copies: int = 1) -> Ecosystem:
    """One patch that would grow and one that would dwindle, with moves at 0.5 each way."""
    return _linear([(1, 0.5, 100), (0.2, 1.2, 0)], [(0, 1, 0.5), (1, 0, 0.5)], copies, until=10)


def network(copies: int = 1, start: tuple[int, int, int] = (20, 0, 0)) -> Ecosystem:
    """Three patches, with links that differ each way. `speed` multiplies their rates."""
    patches = list(zip((1, 0.5, 0.2), (0.6, 0.5, 0.7), start, strict=True))
    links = [(0, 1, 0.3), (1, 0, 0.1), (1, 2, 0.2), (2, 0, 0.05), (2, 1, 0.4)]
    return _linear(patches, links, copies, until=5)


def line(capacity: int) -> Ecosystem:
    """Logistic growth along 400 patches from a full one at the end. Moves are at 1 each way."""
    return loads(f"""
        format = 1
        run.until = 150
        species.n = "if(patch.x == 0, {capacity}, 0)"
        birth = [{{ parent = "n", rate = 1 }}]
        death = [{{ of = "n", rate = "n / {capacity}" }}]
        dispersal = [{{ of = "n", rate = 2 }}]
        landscape.grid = [400]
    """)


def contact_process() -> Ecosystem:
    """One animal a site, at the critical rate of births into each empty neighbour."""
    return loads("""
        format = 1
        run.until = 100
        species.n = 0
        death = [{ of = "n", rate = 1 }]
        dispersal = [{ of = "n", offspring = "n", rate = "4 * 0.41219", settlement = "n == 0" }]
        landscape = { grid = [81, 81], wrap = true, patches = [{ patch = "x40y40", n = 1 }] }
    """)


def shared_weather(years: int) -> Ecosystem:
    """Two logistic patches that exchange no animals, but have correlated years."""
    return loads(f"""
        format = 1
        run.until = {years}
        environment.e = {{ distribution = "normal", mean = 0, sd = 0.2, between_patches = 0.6 }}
        species.n = 100
        birth = [{{ parent = "n", rate = "max(1 + e, 0)" }}]
        death = [{{ of = "n", rate = "n / 100" }}]
        landscape.grid = [2]
    """)


def unstable_predation(moves: float, *, as_one_pool: bool = False) -> Ecosystem:
    """Predators that eat out a single patch, on a torus of 256. They start in alternate columns."""
    landscape = f"""
        landscape = {{ grid = [16, 16], wrap = true }}
        species.p = "10 * mod(patch.x, 2)"
        dispersal = [{{ of = "n", rate = {moves} }}, {{ of = "p", rate = {moves} }}]
    """
    pool = "species.p = 5\nrun.scale = 256"
    return loads(f"""
        format = 1
        run.until = 150
        species.n = 20
        birth = [{{ parent = "n", rate = 1 }}]
        death = [{{ of = "n", rate = "n / 50" }}, {{ of = "p", rate = 0.5 }}]
        predation = [{{ predator = "p", prey = "n", rate = "2 / (5 + n)", efficiency = 1 }}]
        {pool if as_one_pool else landscape}
    """)


def speed_case(grid: list[int], animals: float = 75) -> Ecosystem:
    """Predators and prey at their balance, with so many animals a patch, on a torus."""
    return loads(f"""
        format = 1
        run = {{ until = 100, scale = {animals / 75} }}
        species = {{ n = 50, p = 25 }}
        birth = [{{ parent = "n", rate = 1 }}]
        death = [{{ of = "n", rate = "n / 100" }}, {{ of = "p", rate = 1 }}]
        predation = [{{ predator = "p", prey = "n", rate = 0.02, efficiency = 1 }}]
        dispersal = [{{ of = "n", rate = 1 }}, {{ of = "p", rate = 1 }}]
        landscape = {{ grid = {grid}, wrap = true }}
    """)


def _linear(
    patches: list[tuple[float, float, int]],
    links: list[tuple[int, int, float]],
    copies: int,
    until: float,
) -> Ecosystem:
    firsts = range(0, copies * len(patches), len(patches))
    rows = [
        f"{{ patch = {first + number}, b = {births}, d = {deaths}, n = {start} }}"
        for first in firsts
        for number, (births, deaths, start) in enumerate(patches)
    ]
    ways = [
        f"{{ from = {first + a}, to = {first + b}, rate = {rate} }}"
        for first in firsts
        for a, b, rate in links
    ]
    return loads(f"""{_LINEAR}
        run.until = {until}
        landscape.patches = [{", ".join(rows)}]
        dispersal = [{{ of = "n", rate = "speed", links = [{", ".join(ways)}] }}]
    """)
