"""Tables from datasets: fits, recovery and the comparison with the paper."""
