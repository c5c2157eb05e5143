"""What a run builds: patches, the reduced and the output model, their poles and their residual.

May touch: paramsolve, _linearization.
"""
