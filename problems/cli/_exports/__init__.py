"""The formats in which other programs export matrices, one a file. A damaged file raises ValueError.

May touch: paramsolve.
"""
