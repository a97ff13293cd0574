"""Which part each stage plays in a visit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pft_core.clinical.options import CHALLENGE_DEFAULTS, ChallengeOptions, Kind

# fmt: off
_AGENTS: dict[Kind, tuple[str, ...]] = {
    "methacholine": ("methacholine", "mch", "provocholine"),
    "titrated": ("histamine", "acetylcholine", "carbachol", "adenosine", "amp", "allergen"),
    "mannitol": ("mannitol", "aridol", "osmohale"),
    "exercise": ("exercise", "evh", "hyperpnoea", "hyperpnea", "hyperventilation", "cold"),
    "hypertonic": ("hypertonic",),
    "bronchodilator": ("bronchodilator", "bd", "saba", "laba", "sama", "lama", "salbutamol",
                       "albuterol", "levalbuterol", "ventolin", "terbutaline", "fenoterol",
                       "formoterol", "salmeterol", "indacaterol", "olodaterol", "vilanterol",
                       "ipratropium", "tiotropium", "aclidinium", "glycopyrronium",
                       "umeclidinium"),
    "diluent": ("saline", "nacl", "diluent"),
    "other": ("placebo",),
}
# fmt: on
DIRECT = ("methacholine", "titrated")
"""The kinds of challenge that have a PC20 or PD20."""
_PROVOKING = (*DIRECT, "mannitol", "exercise", "hypertonic", "provocation")


@dataclass(frozen=True)
class Stage:
    name: str
    agent: str | None = None
    concentration_mg_ml: float | None = None
    dose_ug: float | None = None
    minutes: float | None = None
    cumulative_dose_ug: float | None = None

    @property
    def amounts(self) -> tuple[float | None, float | None]:
        dose = self.cumulative_dose_ug if self.dose_ug is None else self.dose_ug
        return self.concentration_mg_ml, dose


@dataclass(frozen=True)
class Protocol:
    """The defaults describe a visit with no more than a plain `pre` and `post`."""

    stages: tuple[Stage, ...] = ()
    kind: Kind | None = None
    """That of the provoking agent; None if the visit is no challenge."""
    agents: tuple[str, ...] = ()
    """The provoking ones that are named."""
    baseline: str = "pre"
    steps: tuple[Stage, ...] = ()
    """The provoked stages, up to any bronchodilator."""
    compared: str | None = "post"
    """The one stage to hold against the baseline: in a challenge, the last step."""
    dilated: tuple[str, ...] = ("post",)
    """The stages after a bronchodilator. A challenge has none: its own are recovery."""
    unknown: tuple[Stage, ...] = ()
    """Stages of which it cannot be said whether their agent narrows or widens the airways."""

    @property
    def is_challenge(self) -> bool:
        return self.kind is not None

    @property
    def timed(self) -> tuple[Stage, ...]:
        """The points of a time course. Rising doses of a provoking agent make none."""
        if len({step.amounts for step in self.steps if any(step.amounts)}) > 1:
            return ()
        later = self.steps if self.is_challenge else _after_pre(self.stages)
        timed = tuple(stage for stage in later if stage.minutes is not None)
        return timed if len(timed) > 1 else ()


def protocol_of(
    stages: Sequence[Stage], options: ChallengeOptions = CHALLENGE_DEFAULTS
) -> Protocol:
    """From the stages of one visit, in their order. The first measurement is named `pre`."""
    later = _with_agents(_after_pre(stages), options)
    titrates = _titrates(later, options)
    kinds = [_kind(stage, titrates, options) for stage in later]
    described = list(zip(later, kinds, strict=True))
    unknown = tuple(x for x, kind in described if kind is None and (x.agent or any(x.amounts)))
    provoked = [(stage, kind) for stage, kind in described if kind in _PROVOKING]
    if not provoked:
        dilated = tuple(stage.name for stage, kind in described if kind == "bronchodilator")
        diluents = [x.name for x in later if _kind_of(x.agent or "", options) == "diluent"]
        if dilated and diluents:
            # The steps between them are missing, or the diluent alone ended the challenge.
            return Protocol(tuple(stages), "titrated", (), diluents[0], (), None, (), unknown)
        only = dilated[0] if len(dilated) == 1 else None
        compared = "post" if any(stage.name == "post" for stage in later) else only
        return Protocol(tuple(stages), compared=compared, dilated=dilated, unknown=unknown)

    baseline, steps = "pre", list[Stage]()
    # A table may name the agent on the row before the first dose too.
    opens_undosed = not any(stages[0].amounts) and any(any(x.amounts) for x, _ in provoked)
    for stage, kind in described:
        # A bare `post` has no known place, so it ends nothing.
        if kind == "bronchodilator" and stage.agent:
            break
        if (kind == "diluent" and not steps) or (opens_undosed and stage.name == stages[0].name):
            baseline = stage.name
        elif kind in _PROVOKING:
            steps.append(stage)
        elif steps and stage.agent:
            break
    agents = tuple(dict.fromkeys(stage.agent for stage, _ in provoked if stage.agent))
    last = steps[-1].name if steps else None
    return Protocol(
        tuple(stages), provoked[0][1], agents, baseline, tuple(steps), last, (), unknown
    )


def provokes(agent: str | None, amount: float | None, options: ChallengeOptions) -> bool:
    """Whether a stage may be a step of a challenge. An amount without an agent may."""
    return _kind_of(agent, options) in _PROVOKING if agent else bool(amount)


def _after_pre(stages: Sequence[Stage]) -> Sequence[Stage]:
    names = [stage.name for stage in stages]
    later = stages[names.index("pre") + 1 :] if "pre" in names else stages
    return [stage for stage in later if (stage.minutes or 0) >= 0]


def _with_agents(stages: Sequence[Stage], options: ChallengeOptions) -> list[Stage]:
    """A table may name the agent only at the first of its doses or times."""
    named: list[Stage] = []
    for stage in stages:
        agent, last = stage.agent, named[-1] if named else None
        if not agent and last and last.agent and _kind_of(last.agent, options) != "diluent":
            same_scale = [x is None for x in stage.amounts] == [x is None for x in last.amounts]
            if same_scale and (any(stage.amounts) or stage.minutes is not None):
                agent = last.agent
        # A plain post stage often states its bronchodilator's dose.
        dosed = stage.concentration_mg_ml or (stage.amounts[1] and stage.name != "post")
        named.append(replace(stage, agent=agent or (options.agent if dosed else None)))
    return named


def _titrates(later: Sequence[Stage], options: ChallengeOptions) -> bool:
    """Nothing but a challenge has a diluent, or goes through concentrations."""
    has_diluent = any(
        0 in x.amounts or _kind_of(x.agent or "", options) == "diluent" for x in later
    )
    return has_diluent or len({x.concentration_mg_ml for x in later} - {None}) > 1


def _kind(stage: Stage, titrates: bool, options: ChallengeOptions) -> Kind | None:
    kind = _kind_of(stage.agent, options) if stage.agent else None
    if 0 in stage.amounts and not any(stage.amounts) and kind != "other":
        return "diluent"
    if stage.agent:
        return kind
    if any(stage.amounts) and titrates:
        return "titrated"
    return "bronchodilator" if stage.name == "post" and not stage.concentration_mg_ml else None


def _kind_of(agent: str, options: ChallengeOptions) -> Kind | None:
    own = {name.casefold(): kind for name, kind in options.agents.items()}
    words = set(re.findall(r"[^\W\d_]+", agent.casefold()))
    found = {kind for kind, names in _AGENTS.items() if words.intersection(names)}
    strength = re.search(r"(\d+(?:[.,]\d+)?) ?%", agent)
    if found == {"diluent"} and strength and float(strength[1].replace(",", ".")) >= 3:
        found = {"hypertonic"}
    # Hypertonic saline provokes, and salbutamol in saline is salbutamol.
    found = found - {"diluent"} or found
    return own.get(agent.casefold()) or (found.pop() if len(found) == 1 else None)
