"""The `exact` and `leap` engines on a landscape. `abm.kernels.landscape` has their kernels."""
