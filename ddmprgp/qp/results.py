"""What a solve reports: why it ended, what it counted, and each step on the way."""

from collections import Counter
from dataclasses import astuple, dataclass, field
from enum import StrEnum
from typing import Any


class Reason(StrEnum):
    RTOL = "rtol"
    MAX_STEPS = "max_steps"
    STAGNATED = "stagnated"  # the gradient has stopped falling, as through rounding errors
    NO_SOLUTION = "no_solution"
    UNBOUNDED = "unbounded"
    INDEFINITE = "indefinite"
    NOT_SYMMETRIC = "not_symmetric"
    NOT_FINITE = "not_finite"
    FRICTION = "friction"  # its slip bounds did not settle
    CHECK_FAILED = "check_failed"  # the iteration ended, but its answer breaks a law of contact
    NONLINEAR = "nonlinear"  # a deck asks for nonlinear effects, and they prove to matter
    STOPPED = "stopped"  # at the caller's request


class StepKind(StrEnum):
    CG = "cg"
    EXPANSION = "expansion"
    PROPORTIONING = "proportioning"
    PREDICTOR = "predictor"  # only in the results of earlier releases
    DIRECT = "direct"  # a whole solve by factorisation


@dataclass(frozen=True)
class Steps:
    """The counts of a solve."""

    cg: int = 0
    expansion: int = 0
    proportioning: int = 0
    outer: int = 0  # SMALBE's rounds
    products: int = 0  # with the Hessian

    @classmethod
    def counted(cls, kinds: Counter[StepKind], outer: int, products: int) -> "Steps":
        return cls(
            cg=kinds[StepKind.CG],
            expansion=kinds[StepKind.EXPANSION],
            proportioning=kinds[StepKind.PROPORTIONING],
            outer=outer,
            products=products,
        )

    def __add__(self, other: "Steps") -> "Steps":
        return Steps(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    @property
    def total(self) -> int:
        return self.cg + self.expansion + self.proportioning


@dataclass(frozen=True)
class Record:
    """The state after one step. Both norms are relative: convergence is both at rtol or under."""

    step: int  # from 1
    outer: int  # the round of SMALBE that it belongs to
    kind: StepKind
    gradient: float  # the projected gradient
    infeasibility: float  # of the equality constraints
    active: int  # unknowns at a bound
    products: int  # with the Hessian, so far


@dataclass(frozen=True)
class QPResult:
    x: Any  # a Vec if b is one, or else an array; always within the bounds
    reason: Reason
    steps: Steps
    cost: float  # ½xᵀAx − bᵀx
    gradient_norm: float  # ‖gᴾ‖
    step: float  # ᾱ itself
    history: tuple[Record, ...] = field(repr=False)
    multipliers: Any = None  # μ of Cx = c: Ax − b + Cᵀμ is the gradient

    @property
    def converged(self) -> bool:
        return self.reason is Reason.RTOL
