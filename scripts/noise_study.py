"""Solves one heat step on four points, ever closer to a real device. It takes minutes."""

import warnings

import cirq_qcfd as qcfd
from cirq_qcfd.reporting.tables import as_table

CASE = {"grid.qubits": 2, "ansatz.depth": 1, "time.steps": 1}
SOLVER = {"backend": "circuits", "max_iterations": 10}
SHOTS = 2000


def run(label, **solver):
    solution = qcfd.solve(qcfd.load_case("paper/heat-n4", CASE | {"solver": SOLVER | solver}))
    return {"run": label, "relative error": solution.mean_relative}


if __name__ == "__main__":
    warnings.simplefilter("ignore", qcfd.ConvergenceWarning)
    rows = [run("exact"), run(f"{SHOTS} shots", shots=SHOTS)]
    for target in ("google-willow", "google-weber"):
        rows.append(run(f"and the noise of {target}", shots=SHOTS, target=target, noise=True))
    print(as_table(rows))
