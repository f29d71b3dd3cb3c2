"""Independent answers and sample problems, shared by the tests and the benchmarks."""
