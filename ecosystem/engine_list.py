"""The one list of the engines, for `[run]`, the commands' help and `calibration.engines`.

It only names their classes, so that reading it loads no engine and no numerical library.
"""

from typing import NamedTuple


class Listed(NamedTuple):
    """An engine's subclass of `Run`, as "module:Class", and what the help says that it runs.

    Attributes:
        landscape_class: Its subclass of `LandscapeRun`, if it has one.
    """

    run_class: str
    runs: str
    landscape_class: str | None = None


ENGINES = {
    "exact": Listed("abm.exact:ExactRun", "individuals", "abm.landscapes.exact:ExactLandscape"),
    "leap": Listed("abm.leap:LeapRun", "individuals", "abm.landscapes.leap:LeapLandscape"),
    "ode": Listed("aggregate.ode:OdeRun", "equations", "aggregate.landscapes.ode:OdeLandscape"),
    "fixed": Listed(
        "aggregate.fixed:FixedRun", "equations", "aggregate.landscapes.fixed:FixedLandscape"
    ),
}
