"""What a caller can replace in a run: shifts, inner tolerances, stopping, and the state that they see.

May touch: paramsolve, _linearization.
"""
