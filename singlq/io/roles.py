"""The one place that decides which of a file's variables plays which role in the problem."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, get_args

from singlq.core.linalg.matrices import real_entries
from singlq.errors import InputError
from singlq.io.advice import is_closed_loop, plant_that_fits
from singlq.io.labels import ANY_LABELS, Labels, Table, trim
from singlq.io.names import COST_ROLES, GENERALISED, ROLES, Cost, Names, listing, option, role_of
from singlq.io.variables import ONLY_MATLAB, OPAQUE, Shape, Variable


class Roles:
    """Which variable has which role. They are assigned in turn: each sets the shape of the next.

    In a `workspace`, as opposed to a file that was typed for singlq, variables that have nothing
    to do with the problem are expected, and a name alone is weaker evidence.
    """

    def __init__(self, variables: list[Variable], workspace: bool, cost: Cost | None, names: Names):
        self.variables, self.workspace = variables, workspace
        self.assigned: dict[str, Variable] = {}
        self.values: dict[str, Any] = {}
        self.named: dict[str, Variable | None] = {}
        self.passed_over: dict[Variable, str] = {}  # named as a role, with why it has none
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.cost: Cost = "output"
        self.cost_is_chosen = False
        self._sizes: dict[str, int] = {}
        self._labels_of_A = Labels()
        self._parameters = {used for variable in variables for used in variable.made_from}
        self._in_dynamics: set[Variable] = set()
        self._by_leaf: dict[str, list[Variable]] = {}
        for variable in variables:
            key = role_of(variable.leaf) or variable.leaf.upper()
            self._by_leaf.setdefault(key, []).append(variable)
        self._assign(cost, names)

    def _assign(self, cost: Cost | None, names: Names) -> None:
        self._take_names(names)
        chosen = self._chosen_cost(cost)
        self.cost_is_chosen = chosen is not None
        self._anchor = self._find_anchor()
        self._capitals = self._anchor.leaf.isupper()
        self._refuse_discrete_time()
        if self._anchor is self.named.get("den") or (
            role_of(self._anchor.leaf) == "den" and self._anchor is not self.named.get("A")
        ):
            if chosen == "weights":
                raise InputError("a transfer function has no states to weight: its cost is ½y²")
            self._take("num", self._required("num", self._find("num")))
            self._take("den", self._anchor)
        else:
            self._assign_state_space(chosen)
        for role, variable in self.named.items():
            if variable and role not in (*self.assigned, "Ts"):
                raise InputError(f"names: {role} has no part in this problem, with this cost")

    def fits(self, role: str, shape: Shape | None) -> bool:
        """Whether a matrix of this shape could play the role, beside those that are taken."""
        if shape is None or len(shape) > 2:
            return False
        if role in ("num", "den"):
            return len(shape) < 2 or 1 in shape
        letters = {"B": "n?", "N": "nm", "R": "mm", "C": "?n", "D": "pm"}.get(role, "nn")
        rows, columns = (self._sizes.get(letter) for letter in letters)
        size = math.prod(shape)
        if role in "QR" and size == rows and size in (*shape, 1):
            return True  # its diagonal
        if role == "A" and rows is None:
            return size == 1 or shape == shape[:1] * 2
        shapes = [shape] if len(shape) == 2 else [(size, 1), (1, size)]
        return any(rows in (None, r) and columns in (None, c) for r, c in shapes)

    def _assign_state_space(self, chosen: Cost | None) -> None:
        self._take("A", A := self._anchor)
        if A.section and "A" not in self.named and self._is_closed_loop(A):
            self.doubts.append(
                f"{A.name} is taken as A, but it seems to be a closed loop. Say which is the "
                f"plant's A, as with {option(A=self._example('A'))}"
            )
        generalised = sum(name in self._by_leaf for name in GENERALISED.values()) > 1
        B = self._find("B") or (self._alias("B") if generalised else None)
        B = self._required("B", B or self._find_elsewhere("B"))
        self._take("B", B)
        self._in_dynamics = self._anchor.ingredients() | B.ingredients()
        self._take("E", self._find("E"))
        found: dict[str, Variable | None] = dict.fromkeys("QNRCD")
        Q_is_near = False
        if chosen != "output":
            Q_is_near = (Q := self._find("Q")) is not None
            found["Q"] = Q = Q or self._find_elsewhere("Q")
            found |= {role: self._find(role, beside=Q) for role in "NR"}
        if chosen != "weights":
            found["C"] = C = self._find("C")
            if C is None and not Q_is_near:
                found["C"] = C = (generalised and self._alias("C")) or self._find_elsewhere("C")
            is_C1 = C is not None and C.leaf.upper() == "C1" and self._near("D12")
            found["D"] = self._alias("D") if is_C1 and "D" not in self.named else None
            found["D"] = found["D"] or self._find("D", beside=C)
        self.cost = chosen or self._evident_cost(found)
        first, *others = COST_ROLES[self.cost]
        self._take(first, self._required(first, found[first]))
        for role in others:
            self._take(role, found[role])

    def _take_names(self, names: Names) -> None:
        if not isinstance(names, Mapping):
            raise InputError("names must map roles to names, as {'N': 'S'} does")
        for key, name in names.items():
            role = role_of(str(key))
            if role is None:
                raise InputError(f"names: {key!r} is not a role; choose from {', '.join(ROLES)}")
            if role in self.named:
                raise InputError(f"names: {role} is given twice")
            self.named[role] = None if str(name).lower() == "none" else self._called(str(name))

    def _called(self, name: str) -> Variable:
        # In a folder, a matrix may be called by its file.
        for wanted in name, name.rpartition(".")[0]:
            for part in "name", "leaf":
                found = [x for x in self.variables if getattr(x, part) == wanted]
                if len(found) > 1:
                    raise InputError(f"names: {name} could be {listing([x.name for x in found])}")
                if found:
                    return found[0]
            if self.workspace:
                break
        raise InputError(f"names: there is no {name}; {self._contents()}")

    def _chosen_cost(self, cost: Cost | None) -> Cost | None:
        if cost not in (None, *get_args(Cost)):
            raise InputError(f"cost must be 'weights' or 'output', not {cost!r}")
        implied = [x for x in get_args(Cost) if any(map(self.named.get, COST_ROLES[x]))]
        return cost or (implied[0] if implied else None)

    def _find_anchor(self) -> Variable:
        """A, or the denominator of a transfer function. The other roles are looked for near it."""
        if anchor := self.named.get("A") or self.named.get("den"):
            return anchor
        candidates = [] if "A" in self.named else self._free("A")
        if any(x.leaf == "A" for x in candidates):
            candidates = [x for x in candidates if x.leaf == "A" or not x.is_scalar]
        with_B = {x.section for key in ("B", "B2") for x in self._free(key)}
        # Beside num and den, an a and a b that are scalars or vectors are their coefficients.
        square = [x for x in candidates if self.fits("A", x.shape) and not x.is_scalar]
        plants = square + [x for x in candidates if x.leaf == "A" and x.section in with_B]
        role = "A"
        if not plants and self._free("den") and (self._free("num") or self.named.get("num")):
            role, candidates = "den", self._free("den")
        if not candidates:
            if objects := [x.name for x in self.variables if x.stored is OPAQUE]:
                raise InputError(self._beside_objects(objects))
            self._required("A", None)

        def rank(x: Variable) -> tuple[bool, int, bool, bool]:
            return x.section not in with_B, len(x.path), x.is_scalar, x.leaf != role

        best = min(map(rank, candidates))
        return self._one(role, [x for x in candidates if rank(x) == best])

    def _beside_objects(self, objects: list[str]) -> str:
        text = f"{listing(objects)} cannot be read: {ONLY_MATLAB.replace('sys', objects[0])}"
        if plain := [x for x in self.variables if x.shape and not (x.is_scalar or x.is_empty)]:
            text += f". The plain matrices that can be read are {listing(plain)}. If A is one of "
            text += f"them, say which, as with {option(A=self._example('A'))}"
        return text

    def _free(self, key: str) -> list[Variable]:
        named = self.named.values()
        found = [x for x in self._by_leaf.get(key, []) if x not in named]
        return found if key in ("A", "B") else [x for x in found if not x.is_empty]

    def _near(self, key: str, beside: Variable | None = None) -> list[Variable]:
        """The variables of a name in the anchor's section, round it, or `beside` another."""
        home = self._anchor.section
        return [
            x
            for x in self._free(key)
            if x.section == home[: len(x.section)] or (beside and x.section == beside.section)
        ]

    def _alias(self, role: str) -> Variable | None:
        found = [] if role in self.named else self._near(GENERALISED[role])
        return self._one(role, found) if found else None

    def _find(self, role: str, beside: Variable | None = None) -> Variable | None:
        if role in self.named:
            return self.named[role]
        return self._choose(role, self._near(role, beside))

    def _find_elsewhere(self, role: str) -> Variable | None:
        """A matrix in a section of its own, such as `weights`, which holds no other plant."""
        if role in self.named:
            return None
        plants = {x.section for x in self._free("A") if not x.is_scalar or x is self._anchor}
        others = [x for x in self._free(role) if x.section not in plants]
        return self._choose(role, [x for x in others if not x.shape or self.fits(role, x.shape)])

    def _choose(self, role: str, candidates: list[Variable]) -> Variable | None:
        for variable in candidates:
            if reason := self._why_not(role, variable):
                self.passed_over[variable] = reason
        candidates = [x for x in candidates if x not in self.passed_over]
        alike = [x for x in candidates if x.leaf.isupper() == self._capitals]
        return self._one(role, alike or candidates) if candidates else None

    def _why_not(self, role: str, variable: Variable) -> str | None:
        """Why a variable that has the name of a role is something else."""
        if role == "num":
            return None
        n, fits = self._sizes["n"], self.fits(role, variable.shape)
        if variable in self._in_dynamics:
            return "A or B is computed from it"
        if variable.leaf == "n" and self._capitals and variable.number == n:
            return "it counts the states"
        is_other_case = self._capitals and variable.leaf.islower()
        if is_other_case and (self.workspace or variable in self._parameters):
            # With one state every matrix is a scalar, and B or the cost may have no other name.
            keys = "CQ" if role != "B" and not self.cost_is_chosen else role
            has_capital = any(x.leaf.isupper() for key in keys for x in self._near(key))
            is_needed = n == 1 and role in "BCQ" and not has_capital
            if (variable.is_scalar and not is_needed) or variable.shape is None:
                return "its name is in lower case, unlike A's"
        # Any other matrix of a wrong shape is a mistake, which `Problem` reports.
        may_be_other = (variable.is_scalar and (is_other_case or role in "CEN")) or (
            self.workspace and (is_other_case or role == "E")
        )
        if may_be_other and variable.shape is not None and not fits:
            return f"it does not have the shape of {role}"
        return None

    def _one(self, role: str, found: list[Variable]) -> Variable:
        if len(found) > 1:
            raise InputError(
                f"both {found[0].name} and {found[1].name} could be {role}. Choose one, as with "
                + option(**{role: min(found[:5], key=self._is_closed_loop).name})
            )
        return found[0]

    def _required(self, role: str, variable: Variable | None) -> Variable:
        if variable is None:
            raise InputError(f"{role} is missing; {self._contents(role)}")
        return variable

    def _contents(self, role: str | None = None) -> str:
        text = f"the file has {listing(self.variables) or 'nothing'}"
        for variable, reason in list(self.passed_over.items())[:3]:
            text += f". {variable.name} is left out, since {reason}"
        if role is None:
            return text
        return f"{text}. Say which is {role}, as with {option(**{role: self._example(role)})}"

    def _example(self, role: str) -> str:
        """The variable that a message suggests for a role."""
        free = [x for x in self.variables if x not in self.assigned.values()]
        fitting = [x for x in free if self.fits(role, x.shape) and not x.is_scalar]
        fitting.sort(key=lambda x: x.leaf[:1].upper() != role)
        fit = (x for x in fitting[:5] if not self._is_closed_loop(x))
        return next((x.name for x in fit), "NAME")

    def _is_closed_loop(self, variable: Variable) -> bool:
        return is_closed_loop(variable, self.variables)

    def _evident_cost(self, found: dict[str, Variable | None]) -> Cost:
        Q, N, R, C, D = (found[role] for role in "QNRCD")
        weights = [x for x in (Q, N, R) if x]
        # Model-reduction benchmarks keep an n × n Gramian factor named R, which is no weight.
        if R and weights == [R] and R.shape == self._anchor.shape and not self.fits("R", R.shape):
            weights = []
        if C and Q and (advice := plant_that_fits(Q, self._anchor, self.variables)):
            raise InputError(advice)
        if C and weights:
            raise InputError(
                f"it has both {C.name} and {', '.join(x.name for x in weights)}, so the cost is "
                "ambiguous. Choose --cost weights for Q, N, R or --cost output for ½‖Cx + Du‖² "
                "(the key or argument 'cost' in a study or in Python)"
            )
        if not C and not Q:
            raise InputError(
                f"the cost is missing: give Q (with N and R) or C (with D); {self._contents('Q')}"
            )
        if not C and D and not (D.is_scalar and self.workspace):
            raise InputError("it has D but no C; add C, or choose --cost weights to ignore D")
        return "output" if C else "weights"

    def _refuse_discrete_time(self) -> None:
        named = self.named.get("Ts")
        for variable in [named] if named else [] if "Ts" in self.named else self._near("Ts"):
            if (variable.is_scalar or variable.shape is None or named) and variable.number != 0:
                self._read("Ts", variable)
                raise InputError(
                    f"{variable.name} is not 0, so the system is discrete-time; singlq handles "
                    f"continuous time only. If it is not a sample time, give {option(Ts=None)}"
                )

    def _read(self, role: str, variable: Variable) -> Any:
        try:
            return variable.value
        except InputError as error:
            optional = role in ("N", "R", "D", "E", "Ts") and role not in self.named
            advice = f". If it is not {role}, give {option(**{role: None})}" if optional else ""
            raise InputError(f"{variable.name} cannot be read: {error}{advice}") from None

    def _take(self, role: str, variable: Variable | None) -> None:
        if variable is None:
            return
        value = self._read(role, variable)
        if isinstance(value, Table):
            labels = ANY_LABELS if role == "A" else self._labels_of_A
            table = trim(value, lambda shape: self.fits(role, shape), labels, role in self.named)
            value = table.rows
            if role == "A":
                self._labels_of_A = table.labels
            self.notes += [f"In {variable.name}, {note}." for note in table.notes]
            self.doubts += [
                f"in {variable.name}, {doubt}. If the table is right as it stands, give "
                + option(**{role: variable.name})
                for doubt in table.doubts
            ]
        if self._capitals and variable.leaf.islower() and role in "NRDE" and role not in self.named:
            self.doubts.append(
                f"{variable} is taken as {role}, though its name is in lower case. Confirm that "
                f"with {option(**{role: variable.name})}, or leave it out with {role}=none"
            )
        self.assigned[role], self.values[role] = variable, value
        if role in ("A", "B", "C"):
            shape = real_entries(variable.name, value).shape
            n = self._sizes.setdefault("n", (*shape, 1)[0])
            if role != "A":
                self._sizes["m" if role == "B" else "p"] = math.prod(shape) // max(n, 1)
