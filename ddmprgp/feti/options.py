"""What a user can choose about a FETI solve."""

from dataclasses import dataclass, replace
from enum import StrEnum

from ddmprgp.qp.options import Expansion


class Preconditioner(StrEnum):
    AUTO = "auto"
    NONE = "none"
    LUMPED = "lumped"
    DIRICHLET = "dirichlet"


class Stepping(StrEnum):
    AUTO = "auto"
    LONG = "long"
    PAPER = "paper"


class Prediction(StrEnum):
    """Says whether `steplength`, `gamma` and `expansion` may choose the paper's steps."""

    AUTO = "auto"
    ACTIVE_SET = "active-set"
    NONE = "none"


class Direct(StrEnum):
    AUTO = "auto"
    ALWAYS = "always"
    NEVER = "never"


class Precision(StrEnum):
    AUTO = "auto"
    DOUBLE = "double"


class Coarse(StrEnum):
    AUTO = "auto"
    REPLICATED = "replicated"
    PARALLEL = "parallel"


class Clustering(StrEnum):
    AUTO = "auto"
    ALWAYS = "always"
    NEVER = "never"


class Rows(StrEnum):
    ORTHONORMAL = "orthonormal"
    PAPER = "paper"  # with the paper's start and stopping rule too


@dataclass(frozen=True)
class FetiOptions:
    rtol: float = 1e-6
    max_steps: int = 10_000
    friction_rounds: int = 100
    mprgp: Stepping = Stepping.AUTO
    steplength: float = 1.9  # times 1/‖A‖
    gamma: float = 1.0
    expansion: Expansion = Expansion.PROJECTED_CG
    preconditioner: Preconditioner = Preconditioner.AUTO
    predictor: Prediction = Prediction.AUTO
    direct: Direct = Direct.AUTO
    precision: Precision = Precision.AUTO
    coarse: Coarse = Coarse.AUTO
    clusters: Clustering = Clustering.AUTO
    cluster_size: int = 150  # subdomains, at most about
    constraints: Rows = Rows.ORTHONORMAL
    norm_steps: int = 4  # of Lanczos; a rough ‖A‖ will do, since MPRGP corrects one that is too low

    @property
    def allows_single(self) -> bool:
        """Below this rtol, refining the factors' seven digits costs more than they save."""
        is_free = self.precision is Precision.AUTO and self.constraints is Rows.ORTHONORMAL
        return is_free and self.rtol >= 1e-6

    @property
    def chosen_preconditioner(self) -> Preconditioner:
        if self.preconditioner is not Preconditioner.AUTO:
            return self.preconditioner
        # B S Bᵀ approximates the inverse of F only where B is orthonormal.
        return Preconditioner.NONE if self.constraints is Rows.PAPER else Preconditioner.DIRICHLET

    @property
    def takes_long_steps(self) -> bool:
        return self.mprgp is not Stepping.PAPER

    @property
    def may_switch_to_direct(self) -> bool:
        """A case that has chosen how to iterate wants to see that."""
        has_chosen = self.preconditioner is not Preconditioner.AUTO or "gamma" in self._tuned()
        is_usual = self.takes_long_steps and self.constraints is Rows.ORTHONORMAL
        return self.direct is Direct.AUTO and is_usual and not has_chosen

    def settled(self, suits_paper: bool) -> "FetiOptions":
        """With `mprgp` decided. suits_paper says that the paper's steps do well on the model."""
        if self.mprgp is not Stepping.AUTO:
            return self
        is_asked_for = self.constraints is Rows.PAPER or bool(
            self._tuned() and (suits_paper or self.predictor is Prediction.NONE)
        )
        is_paper = is_asked_for and self.predictor is not Prediction.ACTIVE_SET
        return replace(self, mprgp=Stepping.PAPER if is_paper else Stepping.LONG)

    def warnings(self, has_met_bounds: bool) -> list[str]:
        """Of choices that had no effect, once `mprgp` is decided.

        has_met_bounds says that the solve took a step other than CG's.
        """
        causes = {name: self._why_idle(name, has_met_bounds) for name in self._tuned()}
        if self.direct is Direct.ALWAYS and self.constraints is Rows.PAPER:
            causes["direct"] = 'it cannot work with solver.constraints = "paper".'
        return [
            f"solver.{name} has little or no effect: {why}" for name, why in causes.items() if why
        ]

    def _why_idle(self, name: str, has_met_bounds: bool) -> str:
        if not has_met_bounds:
            return "MPRGP took no step that changes which nodes touch."
        if self.takes_long_steps and name != "gamma":
            return (
                "MPRGP's long steps seldom fall back on the paper's expansion."
                ' solver.mprgp = "paper" takes that, and may be far slower.'
            )
        if name == "steplength" and self.expansion is Expansion.PROJECTED_CG:
            return (
                "the projected CG step seldom falls back on the fixed one."
                ' solver.expansion = "half-step" always takes that.'
            )
        return ""

    def _tuned(self) -> list[str]:
        names, defaults = ("steplength", "gamma", "expansion"), FetiOptions()
        return [name for name in names if getattr(self, name) != getattr(defaults, name)]
