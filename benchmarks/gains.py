"""The gains of `lqr` on published singular plants: margin, size and cost, beside R + εI."""

import sys
import warnings
from collections import Counter

import numpy as np

import singlq
from tests.oracles import problems
from tests.oracles.small_weight import measure, smallest_gain

MAX_SEARCHED_STATES = 130  # beyond that, the search for ε takes minutes


def score(design, plants):
    counts, ratios, excesses = Counter(), [], []
    for name, problem in plants.items():
        try:
            gains = singlq.lqr(problem, design=design)
        except singlq.NoLeastCostError:
            counts["not stabilisable"] += 1
            continue
        except singlq.SinglqError:
            counts["no gain"] += 1
            continue
        ours = measure(problem, gains.K)
        counts[gains.design] += 1
        counts["warns"] += not gains.reliable
        counts["unstable at 0.55 K or 2 K"] += not ours.has_margin
        counts["so without a warning"] += gains.reliable and not ours.has_margin
        counts["K over 1e12"] += ours.size > 1e12
        if gains.S.trace() > 1e-6 * ours.cost:
            excesses.append(ours.cost / gains.S.trace() - 1)
        if design is None and (gains.doubt or ours.size > 1e12):
            print(f"{name}: K is {ours.size:.0e}, and the doubt is: {gains.doubt}")
        if design is None and problem.n <= MAX_SEARCHED_STATES:
            if theirs := smallest_gain(problem, ours.cost):
                ratios.append(ours.size / theirs.size)
                counts["scipy's unstable at 0.55 K or 2 K"] += not theirs.has_margin
            counts["compared with scipy"] += 1
    print(f"design={design!r}:", ", ".join(f"{key} {value}" for key, value in counts.items()))
    print(f"  median cost above the least {np.median(excesses):.1%}, of {len(excesses)} with S ≠ 0")
    if ratios:
        ratios = np.array(ratios)
        print(
            f"  scipy has a gain that costs no more on {len(ratios)}. It is ten times smaller on "
            f"{np.sum(ratios > 10)}, and ten times larger on {np.sum(ratios < 0.1)}. The median "
            f"size of ours is {np.median(ratios):.2f} of it."
        )


def main():
    warnings.simplefilter("ignore")
    plants = problems.singular_without_cross_weight()
    if not plants:
        sys.exit("The published plants are not in a folder 'shared' beside the checkout.")
    print(f"{len(plants)} singular problems with no cross weight")
    for design in None, "arcs", "riccati":
        score(design, plants)


if __name__ == "__main__":
    main()
