"""Reading `[environment]`: the quantities that are drawn afresh every so often."""

from collections.abc import Iterator

from ecosystem.distributions import read_distribution
from ecosystem.errors import suggest
from ecosystem.expressions import ONE, Expr
from ecosystem.landscapes.patches import Patches
from ecosystem.namespace import Namespace
from ecosystem.parts import Variation
from ecosystem.positions import Position
from ecosystem.schema import EnvironmentSection, ModelFile

MAX_BY_DISTANCE = 3000  # patches; the work grows with the cube of this


def read_variations(
    spec: ModelFile,
    root: Position,
    names: Namespace,
    year_length: float | None,
    patches: Patches | None,
) -> Iterator[Variation]:
    """Each quantity, with its correlations."""
    for name, table in spec.environment.items():
        place = root / "environment" / name
        if not (every := table.every or year_length):
            raise place.error('needs "every", or "year_length" at the top of the file.')
        correlation = {}
        for other, written in table.correlation.items():
            _check_pair(spec, name, other, year_length, place / "correlation")
            correlation[other] = names.read_regional(written, place / "correlation" / other)
        autocorrelation = names.read_regional(table.autocorrelation, place / "autocorrelation")
        drawn = read_distribution(table, place, names.read_fixed)
        between, distance = _in_space(table, place, names, patches)
        yield Variation(name, drawn, every, autocorrelation, correlation, False, between, distance)


def _check_pair(
    spec: ModelFile, name: str, other: str, year_length: float | None, place: Position
) -> None:
    if other == name or other not in spec.environment:
        others = [key for key in spec.environment if key != name]
        raise place.error(f'no "{other}". {suggest(other, others)}')
    one, two = spec.environment[name], spec.environment[other]
    if (one.every or year_length) != (two.every or year_length):
        raise place.error(f'"{other}" needs the same "every".')
    if name in two.correlation:
        raise place.error(f'"{other}" gives this too; give it once.')
    for key in ("between_patches", "correlation_distance"):
        if getattr(one, key) != getattr(two, key):
            raise place.error(f'"{other}" needs the same "{key}".')


def _in_space(
    table: EnvironmentSection, place: Position, names: Namespace, patches: Patches | None
) -> tuple[Expr | None, Expr | None]:
    """Its correlation between patches, and the distance over which that falls away."""
    between: Expr | None = None
    distance: Expr | None = None
    if table.correlation_distance is not None:
        at = place / "correlation_distance"
        between, distance = ONE, names.read_regional(table.correlation_distance, at)
        names.at_least.append((distance, at, 0.0))
        if patches and not patches.has_positions:
            raise at.error('there are no distances; give the patches "x" and "y".')
        if patches and len(patches) > MAX_BY_DISTANCE:
            raise at.error(
                f"weather can be correlated by distance among {MAX_BY_DISTANCE:,} patches, not "
                f'{len(patches):,}. Use "between_patches" alone, or fewer patches.'
            )
    if table.between_patches is not None:
        between = names.read_regional(table.between_patches, place / "between_patches")
        names.shares.append((between, place / "between_patches"))
    return (between, distance) if patches and len(patches) > 1 else (None, None)
