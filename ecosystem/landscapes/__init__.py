"""Landscapes: many patches, each of which is the model of the file, and the moves between them.

The reaction network stays that of one patch. A landscape adds arrays, with an entry for each patch
or link, so nothing here makes an object for each.
"""
