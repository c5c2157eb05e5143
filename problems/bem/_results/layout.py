"""The layout of the solver's result in an HDF5 group. docs/formats.md describes it."""

from __future__ import annotations

import json
from dataclasses import asdict

import numpy as np

from paramsolve import History, Iteration, ReducedModel, Result, Singularity, Status, Work, storage


def write_result(group: storage.Group, result: Result) -> None:
    """Store a result on a real range in an empty group."""
    result.model.write(group.create_group("model"))
    account = {
        "status": result.status.value,
        "message": result.message,
        "tol": result.tol,
        "residual": result.residual,
        "history": [asdict(step) for step in result.history],
        "work": {name: count for name, count in asdict(result.work).items() if name != "assemblies"},
        "singularities": [asdict(point) for point in result.singularities],
    }
    storage.put(group, account=np.frombuffer(json.dumps(account).encode(), dtype=np.uint8))


def read_result(group: storage.Group) -> Result:
    """Read what :func:`write_result` stored."""
    account = json.loads(storage.get(group, "account")[0].tobytes())
    return Result(
        ReducedModel.read(group["model"]),
        Status(account["status"]),
        account["message"],
        account["tol"],
        account["residual"],
        History(Iteration(**step) for step in account["history"]),
        Work(**account["work"]),
        tuple(Singularity(**point) for point in account["singularities"]),
    )
