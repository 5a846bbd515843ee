import cirq
import numpy as np
import pytest
import qsimcirq
import scipy.sparse
from helpers import BOUNDARIES, SCHEMES, ancilla_z, final_state, make_case, on_line, random_ansatz

import cirq_qcfd as qcfd
from cirq_qcfd.backends import qsim_binding
from cirq_qcfd.backends.register import RegisterBackend

ANSATZ = random_ansatz(3, 1)
ANGLES = np.array(ANSATZ.angles)
BACKEND = RegisterBackend(ANSATZ)


def measured(term):
    """The term's value from its full circuit, checked against the register back end."""
    for lean in (True, False):
        circuit = term.circuit(ANSATZ, lean=lean)
        value = 1 if circuit is None else ancilla_z(circuit)
        assert BACKEND.term_value(term, ANGLES) == pytest.approx(value, abs=5e-6)
    return value


def assert_terms_match_circuits_and_solve(case):
    solution = qcfd.solve(case)
    step = len(solution.steps) - 1
    terms = qcfd.cost_terms(solution, step)
    for term in terms:
        measured(term)
    # Sum the terms as a dense quadratic: its minimum must be the classical solution.
    matrix, vector = np.zeros((8, 8)), np.zeros(8)
    for term in terms:
        entries = term.weight * term.diagonal(8)[:, None] * np.roll(np.eye(8), term.offset, axis=1)
        if term.other is None:
            matrix += entries
        else:
            vector += entries @ term.other.amplitudes
    minimum = np.linalg.solve(matrix + matrix.T, -vector)
    np.testing.assert_allclose(minimum, solution.y_fd[step], atol=1e-9)
    assert solution.mean_relative < 1e-10


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_burgers_terms(scheme, boundary):
    equation = {"capacity": 1, "diffusivity": 0.1, "velocity": "y"}
    case = make_case(equation, boundary=boundary, scheme={"convection": scheme})
    assert_terms_match_circuits_and_solve(case)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_steady_terms(scheme, boundary):
    equation = {"diffusivity": 0.2, "velocity": "x - 0.4", "reaction": 1, "source": "x"}
    case = make_case(equation, boundary=boundary, scheme={"convection": scheme})
    assert_terms_match_circuits_and_solve(case)


@pytest.mark.parametrize("implicit", [False, True])
def test_terms_with_every_coefficient_varying(implicit):
    equation = {
        "inertia": "0.01*(1 + x)",
        "capacity": "2 - x + t",
        "diffusivity": "1 + y^2",
        "velocity": "cos(5*x)",
        "reaction": "x*y",
        "source": "sin(x + t)",
    }
    case = make_case(equation, boundary="robin", scheme={"implicit": implicit})
    assert_terms_match_circuits_and_solve(case)


@pytest.mark.parametrize("bandwidth", range(5))
def test_any_periodic_band_matrix_becomes_terms(bandwidth):
    rng = np.random.default_rng(bandwidth)
    offsets = range(-bandwidth, bandwidth + 1)
    matrix = sum(rng.normal(size=(8, 1)) * np.roll(np.eye(8), q, axis=1) for q in offsets)
    terms = qcfd.matrix_terms(scipy.sparse.csr_array(matrix))
    u = final_state(on_line(ANSATZ)).real
    assert len(terms) == bandwidth + 1
    assert sum(t.weight * measured(t) for t in terms) == pytest.approx(u @ matrix @ u, abs=5e-5)


def test_a_dirichlet_laplacian_takes_one_adder_and_one_correction():
    terms = qcfd.matrix_terms(2 * np.eye(16) - np.eye(16, k=1) - np.eye(16, k=-1))
    described = [(term.weight, term.offset, term.factors, term.row) for term in terms]
    assert described == [(2, (0,), (), None), (-2, (1,), (), None), (2, (1,), (), 15)]


# At the paper's depth, rounding decides whether a step converges; this test holds either way.
@pytest.mark.filterwarnings("ignore::cirq_qcfd.ConvergenceWarning")
def test_the_widest_sawtooth_term_has_the_papers_23_qubits():
    solution = qcfd.solve(qcfd.load_case("paper/sawtooth-n6", {"time.steps": 1}))
    circuits = [term.circuit(solution.ansatz) for term in qcfd.cost_terms(solution, 1)]
    assert max(len(circuit.all_qubits()) for circuit in circuits if circuit) == 23


@pytest.mark.parametrize(("qubits", "depth"), [(2, 1), (3, 2), (5, 1), (9, 1)])
def test_states_and_derivatives_agree_with_cirq(qubits, depth):
    ansatz = random_ansatz(qubits, depth)
    backend, angles = RegisterBackend(ansatz), np.array(ansatz.angles)

    def state(values):
        return final_state(cirq.Circuit(cirq.decompose(on_line(ansatz.with_angles(values))))).real

    slopes = [(state(angles + h) - state(angles - h)) / 2e-5 for h in 1e-5 * np.eye(angles.size)]
    np.testing.assert_allclose(backend.state(angles), state(angles), atol=1e-14)
    np.testing.assert_allclose(backend.tangents(angles).T, [state(angles), *slopes], atol=2e-6)


def test_the_binding_runs_once_an_iteration(monkeypatch):
    assert qsim_binding.checked_runner() is qsim_binding.run_binding
    runs, simulate = [], qsimcirq.qsim.qsim_simulate_fullstate
    monkeypatch.setattr(
        qsimcirq.qsim, "qsim_simulate_fullstate", lambda *args: runs.append(1) or simulate(*args)
    )
    solution = qcfd.solve(qcfd.load_case("paper/burgers-n4"))
    assert len(runs) == sum(step.iterations for step in solution.steps) > 0


def test_a_broken_binding_falls_back_with_a_warning(monkeypatch):
    expected = BACKEND.tangents(ANGLES)
    monkeypatch.setattr(qsim_binding, "run_binding", lambda *args: np.zeros(8))
    qsim_binding.checked_runner.cache_clear()
    try:
        with pytest.warns(qcfd.QsimFallbackWarning):
            np.testing.assert_allclose(BACKEND.tangents(ANGLES), expected, atol=2e-6)
    finally:
        qsim_binding.checked_runner.cache_clear()


@pytest.mark.skipif(qsimcirq.qsim_gpu is not None, reason="this qsim can use a GPU")
@pytest.mark.parametrize("backend", ["qsim", "circuits"])
def test_a_request_for_a_gpu_reaches_qsim(backend):
    case = make_case({"diffusivity": 1}, qubits=2, solver={"backend": backend})
    with pytest.raises(ValueError, match="GPU"):
        qcfd.solve(case, qsim_options=qsimcirq.QSimOptions(use_gpu=True))
