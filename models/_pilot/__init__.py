"""The pilot: a quick, robust structural model that learns what the dates do to a series.

It tests calendar effects, pools holidays and finds their windows, once for every model. It is plain
banded algebra, so it compiles nothing. ``Adjust`` is the same model, fitted with more care.
"""
