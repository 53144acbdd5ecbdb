"""The `ode` and `fixed` engines on a landscape: one patch's equations, laid out for every patch."""
