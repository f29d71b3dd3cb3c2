# Two lightly damped modes. Measures of revision 0 closed a gain without a margin round them.
A: [[0, 1, 0, 0], [-1, -0.002, 0, 0], [0, 0, 0, 1], [0, 0, -4, -0.004]]
B: [0, 1, 0, 1]
C: [[0, 1, 0, 1]]
