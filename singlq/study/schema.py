"""The keys of a study file. `workflow/study.schema.json` is generated from these models."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from singlq.io.names import Cost
from singlq.study.distributions import Distribution
from singlq.study.values import (
    MAX_AXES,
    Choice,
    Choices,
    Count,
    Deltas,
    Function,
    Gain,
    GivenCases,
    GivenProblem,
    GivenSeeds,
    Identifier,
    Identifiers,
    Name,
    Names,
    Parameter,
    ParameterValue,
    Paths,
    Real,
    Sizes,
    Tolerances,
    check_cases,
)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ControllerSection(Section):
    at: dict[Identifier, ParameterValue] = {}
    bandwidth: Annotated[Real, Field(gt=0)] | None = None
    gain: Gain | None = None

    @model_validator(mode="after")
    def _one_source(self) -> ControllerSection:
        if self.gain is not None and self.bandwidth:
            raise ValueError("'bandwidth' is for a gain that singlq designs; remove it or 'gain'")
        return self


class SweepSection(Section):
    family: Names
    method: Choices = ["staircase"]
    n: Sizes | None = None
    delta: Deltas | None = None
    tol: Tolerances = [1e-6]
    seeds: GivenSeeds | None = None
    noise: Choice = "uniform"
    parameters: Annotated[dict[Identifier, Parameter], Field(max_length=100)] = {}
    cases: GivenCases | None = None
    samples: Count | None = None
    controller: ControllerSection | None = None
    measures: Identifiers = []
    timeout: Annotated[Real, Field(gt=0)] | None = None

    @property
    def axes(self) -> dict[str, list[Any]]:
        return {name: each for name, each in self.parameters.items() if isinstance(each, list)}

    @property
    def distributions(self) -> dict[str, Distribution]:
        return {name: each for name, each in self.parameters.items() if not isinstance(each, list)}

    @model_validator(mode="after")
    def _one_kind_of_case(self) -> SweepSection:
        if len(self.axes) > MAX_AXES:
            raise ValueError(f"at most {MAX_AXES} parameters can be axes; 'cases' takes more")
        if self.cases is not None and (self.samples or self.distributions):
            raise ValueError("give either 'cases', or 'samples' of parameters with a distribution")
        if self.distributions and not self.samples:
            raise ValueError(
                f"{next(iter(self.distributions))} has a distribution, so say how many cases to "
                "draw, as in 'samples: 1024'"
            )
        if self.samples and not self.distributions:
            raise ValueError(
                "'samples' needs a parameter with a distribution, such as {uniform: [1, 3]}"
            )
        check_cases(self.samples or 0, len(self.distributions))
        return self


class FamilySection(Section):
    file: str | None = None
    python: Function | None = None
    problem: SkipJsonSchema[GivenProblem | None] = None
    cost: Cost | None = None
    names: dict[str, str | None] | None = None
    line: Annotated[int, Field(ge=1, strict=True)] | None = None
    depends: Paths = []
    perturb: Names | None = None
    relative: bool = False

    @model_validator(mode="after")
    def _one_source(self) -> FamilySection:
        if sum(source is not None for source in (self.file, self.python, self.problem)) != 1:
            raise ValueError("give either 'file' or 'python' or, in a dict, 'problem'")
        for key in "cost", "names", "line":
            if self.file is None and getattr(self, key):
                raise ValueError(f"{key!r} goes with 'file'")
        if self.python is None and self.depends:
            raise ValueError("'depends' goes with 'python'")
        return self


class MeasureSection(Section):
    python: Function
    depends: Paths = []
    outputs: Identifiers = []


class TlsSection(Section):
    ca_file: str
    cert: str
    key: str | None = None


class ClusterSection(Section):
    scheduler: str | None = None
    scheduler_file: str | None = None
    kind: str | None = Field(default=None, alias="class")
    options: dict[str, Any] = {}
    workers: Count | None = None
    adapt: dict[Literal["minimum", "maximum"], Annotated[int, Field(ge=0)]] | None = None
    tls: TlsSection | None = None
    wait: Annotated[Real, Field(gt=0)] | None = None

    @property
    def is_local_class(self) -> bool:
        return str(self.kind).lower().rpartition(".")[2] in ("local", "localcluster")

    @model_validator(mode="after")
    def _one_place(self) -> ClusterSection:
        if sum(place is not None for place in (self.scheduler, self.scheduler_file, self.kind)) > 1:
            raise ValueError("give only one of 'scheduler', 'scheduler_file' and 'class'")
        if not self.kind and (self.options or self.workers or self.adapt is not None):
            raise ValueError("'options', 'workers' and 'adapt' go with 'class'")
        if self.adapt is not None:
            if self.workers:
                raise ValueError("give either 'workers' or 'adapt'")
            if self.adapt.get("maximum", 0) < max(1, self.adapt.get("minimum", 0)):
                raise ValueError("'adapt' needs a 'maximum' of at least 1 and its 'minimum'")
        if self.tls and not (self.scheduler or self.scheduler_file):
            raise ValueError("'tls' goes with 'scheduler' or 'scheduler_file'")
        return self


class StudyFile(Section):
    name: Name
    output: Annotated[str, Field(min_length=1)] = "results"
    families: dict[Name, FamilySection] = {}
    measures: dict[Identifier, MeasureSection] = {}
    sweeps: Annotated[dict[Name, SweepSection], Field(min_length=1, max_length=100)]
    cluster: ClusterSection = ClusterSection()
