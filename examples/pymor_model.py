"""The transfer function of a pyMOR model, C (i omega E - A)^-1 B: a chain of masses with two inputs."""

import numpy as np
from matplotlib.figure import Figure
from pymor.algorithms.to_matrix import to_matrix
from pymor.models.iosys import SecondOrderModel

import paramsolve
from paramsolve.backends import SplitFamily

n = 200
stiffness = 1e4 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
inputs = np.eye(n)[:, [20, 130]]
model = SecondOrderModel.from_matrices(np.eye(n), 0.05 * np.eye(n), stiffness, inputs, inputs.T).to_lti()

E, A = (to_matrix(operator, "csr") for operator in (model.E, model.A))
B, C = (to_matrix(operator, "dense") for operator in (model.B, model.C))
family = SplitFamily([E, A], [lambda omega: 1j * omega, -1], B)
result = paramsolve.solve(family, (0.5, 40), 1e-6, outputs=C)
print(result.message)

omega = np.sort(np.append(np.linspace(0.5, 40, 1000), result.model.poles().real.clip(0.5, 40)))
response = result.outputs(omega)  # shape (len(omega), outputs, inputs), as pyMOR's freq_resp

figure = Figure(figsize=(6.4, 3.2), layout="constrained")
panel = figure.add_subplot(xlabel="ω (rad/s)", ylabel="|H|", yscale="log")
panel.plot(omega, abs(response[:, 0]), linewidth=0.9, label=["from input 1", "from input 2"])
panel.legend(title="output 1")
figure.savefig("pymor_model.png")
