"""The method `staircase`: balance the problem, then find its constraints step by step."""
