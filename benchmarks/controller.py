"""`solve`, `least_cost` and `lqr` on COMPleib and CAREX, beside SLICOT and scipy."""

import sys
import time
import warnings
from functools import partial

import numpy as np
from scipy import linalg

import singlq
from tests.oracles import precise, problems, slicot, small_weight

ACCURATE = 1e-6
EPSILONS = (1e-4, 1e-8, 1e-12)
MAX_PRECISE_STATES = 30  # beyond that, the reference takes minutes
TURNS = 5


def by_singlq(problem):
    gains = singlq.lqr(problem)
    return gains.S, gains.K, gains.reliable


def by_scipy(problem, epsilon=0.0):
    return *small_weight.riccati(problem, epsilon), True


def attempt(solver, problem, truth):
    """The error of P, whether the loop is stable, and whether it was sure; None if it raised."""
    try:
        P, K, sure = solver(problem)
    except (ValueError, singlq.SinglqError):  # LinAlgError is a ValueError
        return None
    error = np.nan
    if truth is not None:  # relative, but absolute where the least cost is zero
        error = linalg.norm(P - truth) / (linalg.norm(truth) if is_nonzero(truth) else 1)
    return error, linalg.eigvals(problem.A - problem.B @ K).real.max() < 0, sure


def is_nonzero(P):
    return linalg.norm(P) > 1e-20


def score(name, solver, cases):
    outcomes = [attempt(solver, problem, truth) for problem, truth in cases]
    solved = [(*found, P) for found, (_, P) in zip(outcomes, cases, strict=True) if found]
    errors = [error for error, _, _, P in solved if P is not None and is_nonzero(P)]
    counts = {
        "raises": len(cases) - len(solved),
        "within 1e-6": sum(error <= ACCURATE for error, *_ in solved),
        "stable": sum(stable for _, stable, *_ in solved),
        "warns": sum(not sure for _, _, sure, _ in solved),
        "silently wrong": sum(sure and (e > ACCURATE or not ok) for e, ok, sure, _ in solved),
    }
    print(
        f"  {name:18}",
        *(f"{key} {value:3}," for key, value in counts.items()),
        f"median error {np.median(errors):.0e}, worst {max(errors):.0e}",
    )
    return outcomes


def structure(singular):
    right = silent = peer = 0
    for name, row in singular.items():
        problem = problems.compleib(name)[0]
        found = singlq.solve(problem)
        is_right = (found.steps, found.codim) == (int(row["steps"]), int(row["codim"]))
        right, silent = right + is_right, silent + (found.reliable and not is_right)
        peer += slicot.plant_codim(problem) == int(row["codim"])
    print(f"Structure of {len(singular)}: singlq {right} ({silent} silently wrong), SLICOT {peer}")


def regular_reference(problem):
    """With a tiny ε, as one of CAREX's Hamiltonians has eigenvalues on the axis."""
    if problem.n > MAX_PRECISE_STATES:
        return None
    try:
        P = precise.least_cost(problem)
    except ArithmeticError:
        return None
    loop = problem.A - problem.B @ np.linalg.solve(problem.R, problem.B.T @ P + problem.N.T)
    return P if linalg.eigvals(loop).real.max() < 1e-6 else None  # else it is not stabilisable


def processor_time(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def regular(cases):
    known = sum(P is not None for _, P in cases)
    print(f"{len(cases)} regular problems, {known} with a P in high precision:")
    ours, theirs = score("singlq", by_singlq, cases), score("scipy", by_scipy, cases)
    pairs = list(zip(ours, theirs, strict=True))
    worse = sum(a[0] > 10 * b[0] + 1e-13 for a, b in pairs if a and b)
    better = sum(b[0] > 10 * a[0] + 1e-13 for a, b in pairs if a and b)
    print(f"  only scipy solves {sum(bool(b and not a) for a, b in pairs)};", end=" ")
    print(f"over ten times as accurate: singlq on {better}, scipy on {worse}")

    def riccati(p):
        return linalg.solve_continuous_are(p.A, p.B, p.Q, p.R, s=p.N)

    solvers = riccati, singlq.least_cost, singlq.lqr, singlq.regulator
    times = [
        np.min([[processor_time(partial(f, problem)) for f in solvers] for _ in range(TURNS)], 0)
        for (problem, _), pair in zip(cases, pairs, strict=True)
        if all(pair)
    ]
    medians = np.median(times, axis=0)
    print(f"  median time of scipy's solve_continuous_are {medians[0] * 1e3:.2f} ms; as shares,")
    for solver, median, total in zip(solvers[1:], medians[1:], np.sum(times, 0)[1:], strict=True):
        shares = f"median {median / medians[0]:.2f}, total {total / np.sum(times, 0)[0]:.2f}"
        print(f"  {solver.__name__:18} {shares}")


def main():
    warnings.simplefilter("ignore")
    rows = problems.expected_compleib()
    if not rows:
        sys.exit("COMPleib and CAREX are not in a folder 'shared' beside the checkout.")
    singular = {name: row for name, row in rows.items() if row["singular"] == "True"}
    structure(singular)
    known = [problems.compleib(name) for name, row in singular.items() if row["has_P"] == "True"]
    print(f"{len(known)} singular problems with a known P:")
    score("singlq", by_singlq, known)
    for epsilon in EPSILONS:
        score(f"scipy, R + {epsilon:.0e} I", partial(by_scipy, epsilon=epsilon), known)
    cases = [problems.compleib(name)[0] for name in rows if name not in singular]
    cases += [problem for _, (problem, _) in problems.carex()]
    regular([(problem, regular_reference(problem)) for problem in cases])


if __name__ == "__main__":
    main()
