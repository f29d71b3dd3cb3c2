"""Each method's time as a share of SLICOT's AB08ND, and `paper` against the literal pseudocode."""

import warnings
from functools import partial

import singlq
from benchmarks.timing import best_times
from singlq.core.structure.methods import METHODS
from singlq.families.builtin import BUILTIN_FAMILIES
from tests.oracles import pseudocode, slicot

CASES = {"scalar_drift": 1000, "nilpotent": 1000, "rank_one_cost": 202}


def unperturbed(family: str, n: int) -> singlq.Problem:
    return BUILTIN_FAMILIES[family].instance(n, 0, "uniform")(0.0)


def main() -> None:
    warnings.simplefilter("ignore", singlq.UnreliableWarning)
    for family, n in CASES.items():
        problem = unperturbed(family, n)
        quick = {
            "ab08nd": partial(slicot.ab08nd, slicot.hamiltonian_system(problem)),
            "staircase": partial(singlq.solve, problem),
        }
        # `solve` would add the second opinion of `staircase` to the time of `paper`.
        slow = {name: partial(METHODS[name], problem, None) for name in ("paper", "exact")}
        times = best_times(quick, 5) | best_times(slow, 1)
        print(f"{family}, n = {n}: steps and codim are {BUILTIN_FAMILIES[family].exact(n)}")
        for name, seconds in times.items():
            found = repr((quick | slow)[name]()) if name in ("staircase", "paper") else ""
            print(f"  {name:10}{seconds:8.3f} s {seconds / times['ab08nd']:8.3f} of ab08nd ", found)

    problem = unperturbed("rank_one_cost", 202)
    literal = best_times({"literal": partial(pseudocode.pseudocode, problem, 1e-6)}, 1)["literal"]
    print(f"The literal pseudocode on rank_one_cost, n = 202: {literal:.1f} s")
    ours = {
        "its decisions alone": partial(METHODS["paper"], problem, 1e-6),
        "with the second opinion": partial(singlq.solve, problem, "paper", 1e-6),
    }
    for name, seconds in best_times(ours, 5).items():
        print(f"  paper, {name}: {seconds:.3f} s, {literal / seconds:.0f} times faster")


if __name__ == "__main__":
    main()
