"""Where tiles run: the plan, the loop that hands them out, retries and progress."""
