"""Write network parameters as a Touchstone file, through scikit-rf."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import storage
from .._errors import InputError, are_finite, check_positive, needs_extra
from .system import check_network


def write_touchstone(
    path: storage.Location,
    hertz: ArrayLike,
    values: ArrayLike,
    kind: Literal["S", "Y", "Z"] = "S",
    *,
    resistance: float = 50.0,
) -> None:
    """Write a response as S parameters, atomically. Needs the ``touchstone`` extra.

    Args:
        path: It ends in ``.s2p`` for two ports, and likewise for other numbers.
        hertz: The frequencies, in rising order.
        values: Shape (len(hertz), ports, ports), for the time factor exp(+i omega t).
        kind: Whether they are a scattering matrix, an admittance in siemens or an impedance in ohms.
        resistance: The reference of each port, in ohms.
    """
    with needs_extra("touchstone", "A Touchstone file"):
        import skrf

    f, y = np.asarray(hertz), np.asarray(values)
    y = y.reshape(-1, 1, 1) if y.shape in (f.shape, (*f.shape, 1)) else y
    check_network(kind, y.shape[1:])
    check_positive("resistance", resistance)
    if f.shape != y.shape[:1] or not (f.size and are_finite(f, "iuf") and are_finite(y)):
        raise InputError(
            f"give a finite matrix for each real frequency; got the shapes {f.shape} and {y.shape}"
        )
    if f[0] < 0 or (np.diff(f) <= 0).any():
        raise InputError("the frequencies must rise, from 0 or more")
    if Path(path).suffix.lower() != (suffix := f".s{y.shape[1]}p"):
        raise InputError(f"a Touchstone file states its ports in its name, so {path} must end in {suffix}")
    try:
        network = skrf.Network(
            frequency=skrf.Frequency.from_f(f, unit="Hz"), z0=resistance, **{kind.lower(): y + 0j}
        )
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"this network cancels {resistance:g} ohms, and has no S there; choose another resistance"
        ) from error
    with storage.atomic(path) as temporary:
        temporary.write_text(network.write_touchstone(Path(path).name, return_string=True), encoding="utf-8")
