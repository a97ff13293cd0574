"""What was done at each visit that has more than a plain `pre` and `post`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc

from pft_core.clinical import Protocol, Stage, protocol_of
from pipelines.common.findings import Finding, Severity
from pipelines.common.wording import counted
from pipelines.ingest.link.catalogue import VisitKey
from pipelines.settings.sections import Settings
from schemas.inputs import CONDITIONS
from schemas.keys import VISIT_KEY

Protocols = Mapping[VisitKey, Protocol]
PLAIN = Protocol()
_CONDITIONS = [column.name for column in CONDITIONS]


def protocols_of(stages: pa.Table, settings: Settings) -> Protocols:
    named = pc.invert(pc.is_in(stages["stage"], pa.array(["pre", "post"])))
    described = reduce(pc.or_, (stages[name].is_valid() for name in _CONDITIONS), named)
    if not pc.any(described).as_py():
        return {}
    own = stages.join(stages.filter(described), list(VISIT_KEY), join_type="left semi")
    by_visit = defaultdict(list)
    for row in own.sort_by([(x, "ascending") for x in (*VISIT_KEY, "position")]).to_pylist():
        stage = Stage(row["stage"], **{name: row[name] for name in _CONDITIONS})
        by_visit[row["centre"], row["subject"], row["visit"]].append(stage)
    return {key: protocol_of(x, settings.of(key[0]).challenge) for key, x in by_visit.items()}


def unknown_agents(protocols: Protocols) -> Iterator[Finding]:
    visits, doubtful = defaultdict(set), set()
    for key, protocol in protocols.items():
        for stage in protocol.unknown:
            visits[key[0], stage.agent].add(key)
            # A time course needs no more than its times.
            if not protocol.timed:
                doubtful.add((key[0], stage.agent))
    for (centre, agent), keys in visits.items():
        what = f"the agent '{agent}' is not known" if agent else "doses are given without an agent"
        setting = f'challenge.agents."{agent}" to what it is' if agent else "challenge.agent"
        message = (
            f"{what}, so at {counted(len(keys), 'visit')} its stages give no challenge, "
            f"bronchodilator verdict or GOLD grade."
        )
        severity: Severity = "warning" if (centre, agent) in doubtful else "info"
        advice = f"Set {setting}."
        yield Finding(
            "unknown_agent", message, centre, severity=severity, advice=advice, about=(agent,)
        )
