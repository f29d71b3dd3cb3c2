import singlq


def lag(pole):
    return singlq.Problem([[pole]], [[1]], [[1]], R=[[1]])


def entry(problem):
    return problem.A[0, 0]
