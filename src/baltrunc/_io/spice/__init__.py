"""SPICE netlists: from text to equations, and from a model to a subcircuit.

A netlist is counted by `size.py`, and passes through `cards.py` (lines and includes), `deck.py`
(definitions), `elements.py` (a flat circuit) and `equations.py`, for which `floating.py` removes
the nodes between capacitors. On the way out, `modes.py` parts a model into blocks, and
`synthesis.py` makes elements of them.
"""
