"""From P(mu) and b(mu) to a pencil: samples, AAA, the schemes and the companion form.

May touch: paramsolve.
"""
