"""How often each method is right, and whether it knows. An argument sets the number of problems."""

import sys
import warnings
from collections import Counter

import singlq
from tests.oracles import definition, problems, slicot

METHODS = ("staircase", "exact", "paper", "SLICOT")


def score(title, cases, methods=METHODS):
    """Each case is a problem with its true `codims`, or its true (steps, codim) in a list."""
    counts = {method: Counter() for method in methods}
    for problem, truth in cases:
        codim = truth[-1] if truth else 0
        for method, count in counts.items():
            if method == "SLICOT":
                at_its_best = slicot.codim if problem.C is None else slicot.plant_codim
                right, sure = at_its_best(problem) == codim, True
            else:
                found = singlq.solve(problem, method)
                right = truth in (found.codims, [found.steps, found.codim])
                sure = found.reliable
            count.update(total=1, right=int(right), reliable=int(sure), silent=int(sure > right))
    for method, count in counts.items():
        print(f"{title:18} {method:10}", *(f"{key} {value:5}" for key, value in count.items()))


def main(count: int) -> None:
    warnings.simplefilter("ignore", singlq.UnreliableWarning)
    # Rotating or rescaling rounds the entries, and `exact` then rightly sees another problem.
    inexact = ("staircase", "paper", "SLICOT")
    drawn = [problems.integer_problem(seed) for seed in range(count)]
    cases = [(problem, definition.chain(problem)[0]) for problem in drawn]
    score("integer", cases)
    for change in problems.rotated, problems.rescaled:
        changed = [(change(p, seed), truth) for seed, (p, truth) in enumerate(cases)]
        score(f"integer, {change.__name__}", changed, inexact)
    chains = ((problems.gaussian_nilpotent(n, 0), [n, n]) for n in range(10, 201))
    score("Gaussian chain", chains, inexact)
    plants = [(problems.plant(name), [*problems.expected(name)]) for name in problems.CLEAR_PLANTS]
    if not plants:
        sys.exit("The published plants are not in a folder 'shared' beside the checkout.")
    score("plants", plants)
    changed = [(problems.rescaled(p, seed), truth) for p, truth in plants for seed in range(20)]
    score("plants, rescaled", changed, inexact)
    singular = [
        (problems.compleib(name)[0], [int(row["steps"]), int(row["codim"])])
        for name, row in problems.expected_compleib().items()
        if row["singular"] == "True"
    ]
    score("COMPleib, singular", singular)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5000)
