"""From a job to a sweep. Start reading at ``sweep.py``, which has the loops. Only this room knows of ranks.

A job's band is divided on three levels, and its sources on one:

stage      a part of the band with one mesh; there are several only under ``accuracy`` (refine.py)
sub-band   a part of a stage with one tensor for each medium; several, where that saves memory (plan.py)
piece      a part of a sub-band with one interpolation in the wavenumber (interpolation.py)
batch      the sources that one call of ``paramsolve.solve`` takes on a piece (batch.py)

May touch: paramsolve, backends, hierarchical, mesh, bem, _physics, _assembly, _formulations, _results.
"""
