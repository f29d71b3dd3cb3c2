"""From the constraint subspace to the arcs in it."""
