"""The predator-prey torus on the `meso` solver of E-Cell 4, which keeps counts alone.

That is the next-subvolume method (Elf and Ehrenberg 2004). Each subvolume is a cube of side 1.
"""

from collections.abc import Callable


def prepare(side: int, seed: int) -> Callable[[float], int]:
    """A function that runs on for some time, and returns how many events that took."""
    from ecell4_base import core, meso

    # An animal leaves for each of six neighbours at its diffusion constant.
    prey, predator = (core.Species(name, 0.0, 1 / 6) for name in ("n", "p"))
    model = core.NetworkModel()
    for species in (prey, predator):
        model.add_species_attribute(species)
    for before, after, rate in (
        ([prey], [prey, prey], 1.0),
        ([prey, prey], [prey], 1 / 100),
        ([prey, predator], [predator, predator], 0.02),
        ([predator], [], 1.0),
    ):
        model.add_reaction_rule(core.ReactionRule(before, after, rate))
    rng = core.GSLRandomNumberGenerator()
    rng.seed(seed)
    world = meso.World(core.Real3(side, side, side), core.Integer3(side, side, side), rng)
    world.bind_to(model)
    for cell in range(side**3):
        world.add_molecules(prey, 50, cell)
        world.add_molecules(predator, 25, cell)
    simulator = meso.Simulator(world, model)

    def run(span: float) -> int:
        before = simulator.num_steps()
        simulator.run(span)
        return int(simulator.num_steps() - before)

    return run
