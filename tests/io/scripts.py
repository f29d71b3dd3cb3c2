"""Random MATLAB scripts, and random damage to any text."""

NUMBERS = ["0", "1", "2", "3", "7", "0.5", ".25", "3.", "1e1", "2.5E-1", "1d0", "1e+0"]
PREAMBLE = "a = 2; b = -3; p.k = 5; v = [1 4]; M = [2 1; 0.5 3];\n"
SLIPS = [*" ,;\n'+-*/\\^.()[]:=%#\"0123456789eE{}\t", "...\n", "1e999", "end", "9" * 12, "zeros"]


def entry(rng, depth):
    """A scalar, unless its spaces make several of it."""
    gap = lambda: rng.choice(["", "", " ", "  "])  # noqa: E731
    if depth == 0:
        return rng.choice([*NUMBERS, "a", "b", "p.k", "pi", "v(2)", "M(1, 2)", "M(3)"])
    x, y = entry(rng, depth - 1), entry(rng, rng.randrange(depth))
    operator = rng.choice(["+", "-", "-", "*", "/", ".*", "./", "\\"])
    return rng.choice(
        [
            *[f"{x}{gap()}{operator}{gap()}{y}"] * 4,
            f"{rng.choice('-+')}{gap()}{x}",
            f"({gap()}{x}{gap()})",
            f"{x}{gap()}{rng.choice(['^', '.^'])}{gap()}{rng.choice(['2', '-1', 'a', '(-2)'])}",
            f"{x}'",
            f"{x} ({y})" if rng.random() < 0.3 else f"abs({x})",
        ]
    )


def row(rng, width):
    separators = [" ", " ", "  ", ",", ", ", " , ", "\t", " ...\n", "... it's\n "]
    parts = [entry(rng, rng.randrange(3)) for _ in range(width)]
    return parts[0] + "".join(rng.choice(separators) + part for part in parts[1:])


def square(rng, depth):
    """Mostly 2 × 2."""
    if depth == 0:
        end = rng.choice([";", "; ", "\n", ";\n", " % it's; 1\n", ",\n"])
        literal = f"[{row(rng, 2)}{end}{row(rng, 2)}]"
        others = ["M", "eye(2)", "ones(2, 2)", "zeros(size(M))", "diag(v)", "diag(a, -1)", "inv(M)"]
        others += ["[v' v']", "[1:2; v]", "[M(:, 2), diag(M)]", "blkdiag(a, b)", "M([2 1], :)"]
        return rng.choice([literal, rng.choice(others)])
    x, y = square(rng, depth - 1), square(rng, rng.randrange(depth))
    return rng.choice(
        [
            f"{x} {rng.choice(['+', '-', '*', '.*'])} {y}",
            rng.choice([f"{x}'", f"{x}.'", f"-{x}", f"({x})^2", f"{x}.^2", f"{x}^2'"]),
            rng.choice([f"M\\{x}", f"{x}/M", f"(M + v).*{x}", f"2.*{x}", f"{entry(rng, 1)}*{x}"]),
        ]
    )


def script(rng):
    """Statements that set X."""
    kind = rng.randrange(4)
    if kind < 2:
        return f"{PREAMBLE}X = [{row(rng, rng.randint(1, 4))}];\n"
    changes = ["X(1, 2) = b;", "X(:, 1) = v;", "X(3) = 7;", "X = [X v'; v 0];", "if a, X = 1; end"]
    change = rng.choice(changes) if kind == 3 else ""
    return f"{PREAMBLE}X = {square(rng, rng.randrange(3))}; {change}\n"


DESIGN = PREAMBLE + "A = M; B = v'; Q = eye(2); R = 2; i = 2; G = ss(A, B, v, 0);\n"
STEPS = [
    *["Q = 2*Q;", "R = R + 1;", "A = A';", "B = A*B;", "Q = diag(v/norm(v));", "R = i;"],
    *["Q(end, end) = R;", "A(1, 2:end) = b;", "B(end) = fix(-7/a);", "R = deg2rad(20)^-2;"],
    *["w = []; w(2) = 3; Q = diag(w);", "clear Q; Q(2, 2) = R;", "w = 1; w(end + 1) = R; B = w';"],
    *["[n, m] = size(B); R = n + 2*m;", "R = max(v) - min(a, b);", "A = max(A, v) + min(M);"],
    *["A = [cosd(90) sind(30); round(-2.5) floor(b/a)];", "Q = kron(v, transpose(v))*numel(M);"],
    *["R = norm(M) + ceil(atan(a)) + acos(.5) + rad2deg(asin(.1));", "Q = Q + rand;"],
    *["G = ss(2*A, B, v, 1);", "[A, B, C, D] = ssdata(G); R = R + D;", "G.A = M;", "A = G.A^2;"],
    *["s = struct('r', 4); s.q = 5; R = s.r*s.q;", "eval('R = 9;');", "load saved.mat"],
    *["load saved.mat Q", "A = vertcat(v, horzcat(double(a), log10(R)));"],
]
CALLS = ["K = lqr(A, B, Q, R);", "[K, S, E] = lqr(A, B, 3*Q, R/2, B);", "K = -lqr(G, Q, R);"]
BLOCKS = ["if a > 1", "if a < 1", "for i = 1:3", "try"]


def design(rng, depth=2):
    """Lines that change the matrices and call lqr, some of them in blocks."""
    lines = []
    for kind in rng.choices(["step", "call", "block"], [5, 2, bool(depth)], k=rng.randint(2, 6)):
        if kind != "block":
            lines.append(rng.choice(STEPS if kind == "step" else CALLS))
            continue
        lines += [block := rng.choice(BLOCKS), *design(rng, depth - 1)]
        lines += ["else", *design(rng, depth - 1), "end"] if block[:2] == "if" else ["end"]
    return lines


def damaged(rng, text):
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(len(text) + 1)
        text = text[:place] + rng.choice(["", rng.choice(SLIPS)]) + text[place + rng.randrange(3) :]
    return text
