"""The cross-check: one model as individuals, as equations and as published.

`sides` chooses the engines and `ensembles` runs them, while `audit` fills a `tally` of events.
`broods` audits their young, and `timed` the events that come at set times, both as `sums`.
`establishment`, `gaps`, `references`, `variance` and `scaling` each measure one thing.
`integration` checks the `solved_path` of the equations.
`leap_steps` checks `leap` within its `leeway`, and `causes` explains a gap, if need be in
`larger_habitats`; both make further `trials`. `verdict` says what passed, within the
`false_alarms`, and `findings` what is worth knowing. `landscapes` has what is added for
many patches. docs/compare.md has the reasoning.
"""

from calibration.comparison.crosscheck import CrossCheck, cross_check

__all__ = ["CrossCheck", "cross_check"]
