"""Turn an output model into one real, stable state-space system. Start reading at ``realize.py``.

realize     samples the outputs, fits them, and keeps the fewest states that meet the tolerance
fitting     stable poles and their residues, by vector fitting
truncation  balanced truncation of a system in modal form
system      the result, with its passivity and its exports
touchstone  network parameters as a Touchstone file

May touch: paramsolve, _model.
"""
