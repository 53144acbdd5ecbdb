"""Landscapes on the two stochastic engines.

Each patch has a world and an agenda of its own, in a row of memory, as a replicate has in a batch.
So all that happens within a patch is done by the kernels of a single one. What is here keeps the
patches in step, and moves animals between them.
"""
