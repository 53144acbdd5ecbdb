"""What a comparison adds on a landscape.

`steps` follows a run's patches to audit its flows, and `movement` judges where the animals went,
against the `ways` that the file states. `patches` sets each patch beside the equations.
"""
