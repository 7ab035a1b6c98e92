"""The deliberate second copy: plain NumPy and SciPy forms of every live result.

There is one module for each analyser, named like it, and one each for `frontend`, `envelope` and
`switch`. Each has `compare(case) -> Iterable[Check]` and shares no computation with the engine.
The other modules are their parts. Constants are stated again here on purpose.
"""
