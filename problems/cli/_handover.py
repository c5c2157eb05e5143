"""What ``sweep`` can hand on to other programs: modes, a state-space system, and a Touchstone file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

import paramsolve
from paramsolve import ApproximationError, Array, InputError, Modes, OutputModel, ReducedModel

from . import _response as response
from ._exports.entries import unlabelled
from ._folder import Folder
from ._terminal import terminal

if TYPE_CHECKING:
    from ._system import System

RESULTS = "residues.csv", "modes.mat", "state_space.mat", "network.s*p"


@dataclass(frozen=True)
class Handover:
    """The options that ask for these."""

    modes: bool
    state_space: float | None
    touchstone: Literal["S", "Y", "Z"] | None

    def files(self, system: System) -> list[str]:
        """Return the names of those that will be written, or refuse what cannot be."""
        names = [*RESULTS[:2]] * self.modes + [RESULTS[2]] * bool(self.state_space)
        if not self.touchstone:
            return names
        with paramsolve.needs_extra("touchstone", "--touchstone"):
            import skrf  # noqa: F401
        ports = system.family.rhs(0).shape[1]
        if system.responses != ports**2:
            raise InputError(
                f"--touchstone needs one output for each input, and there are {system.responses // ports} for"
                f" {ports}; leave out the outputs, or give those of the ports"
            )
        return [*names, f"network.s{ports}p"]

    def write_modes(
        self, folder: Folder, system: System, model: ReducedModel, of_y: Modes, kept: Array
    ) -> None:
        """Write the residues of the outputs and the shapes of x, for the poles that are ``kept``."""
        import scipy.io

        poles, residues = 1j * np.asarray(of_y.poles)[kept], 1j * of_y.residues[kept]
        response.write_residues(folder.path(RESULTS[0]), poles, residues)
        arrays: dict[str, Any] = {
            "poles": poles,
            "residues": residues,
            "shapes": model.modes().shapes[kept].T,
        }
        if system.numbering:
            arrays["node"], arrays["direction"] = unlabelled(system.numbering.labels)
        scipy.io.savemat(folder.path(RESULTS[1]), arrays, oned_as="column")

    def write_systems(self, folder: Folder, outputs: OutputModel, omega: Array, y: Array) -> bool:
        """Write the Touchstone file and the state space. Returns whether that has met its tolerance."""
        if self.touchstone:
            path = folder.path(f"network.s{y.shape[1]}p")
            hertz, first = np.unique(omega / (2 * np.pi), return_index=True)
            paramsolve.write_touchstone(path, hertz, y[first], self.touchstone)
        if not self.state_space:
            return True
        try:
            system = paramsolve.realize(outputs, self.state_space)
        except (ApproximationError, InputError) as error:
            cause = str(error).partition("; if the model has the other")[0]
            terminal.warn(f"--state-space has failed: {cause}.")
            if "system" not in vars(error):
                return False
            system = vars(error)["system"]
        system.save_mat(folder.path(RESULTS[2]))
        terminal.say(
            f"The state space has order {system.order}, and an error of {system.error:.1e} of the peak."
        )
        if self.touchstone and (found := system.passivity(self.touchstone)):
            terminal.say("It is passive at all frequencies.")
        elif self.touchstone:
            low, high = np.divide(found.bands[0], 2 * np.pi)
            terminal.warn(
                f"Warning: it is not passive, by up to {found.excess:.1e}. The first of"
                f" {len(found.bands)} such bands is from {low:.6g} to {high:.6g} Hz."
            )
        return system.error <= self.state_space
