"""What a run builds: patches, the reduced and the output model, their poles, and measures of their errors.

May touch: paramsolve, _linearization.
"""
