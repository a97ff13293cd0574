"""What can happen to a study from one night to the next, for property-based tests."""

import gzip
import os
import random
from functools import cache

import pytest
from hypothesis import strategies as st

from pft_core.spirometry import simulate_blow
from tests.studies import ADULTS

EXAMPLES = int(os.environ.get("PFT_TEST_STUDIES", 3))
THOROUGH = pytest.mark.skipif(EXAMPLES < 10, reason="slow: set PFT_TEST_STUDIES to 10 or more")
# These compare a run with the one before, which a fresh run does not have.
OF_HISTORY = ("layout_changed", "centre_lost", "subjects_lost")
RATE = "[input]\nsampling_rate_hz = 100\n"
PEOPLE = st.sampled_from(["001", "002", "003"])
BLOWS = st.sampled_from([f"raw/a/{s}/1/blow{n}.csv" for s in ("001", "002") for n in (1, 2)])
SIZES = st.sampled_from([3.0, 3.1, 3.5, 4.0])
CURVES = st.tuples(PEOPLE, st.sampled_from("12"), st.sampled_from(["pre", "pre", "post"]), SIZES)
PICK = st.integers(0, 20)
SETTINGS = [
    "",
    "[esi]\naspect = 2",
    "[spirometry]\nbev_l = 0.01\nbev_fraction = 0",
    "[centres.b.spirometry]\nbev_l = 0.01\nbev_fraction = 0",
    '[centres.a.washout]\nprotocol = "consensus"',
    "[centres.a.input]\nbtps_factor = 1.1",
    '[centres.a.input.columns]\naccepted = "ignore"',
    "[plethysmography]\nambient_kpa = 90",
    "[airway]\nenabled = false",
]


def edit(name, *arguments):
    return st.tuples(st.just(name), *arguments)


OF_FILES = st.one_of(
    edit("blow", BLOWS | st.just("raw/a/002/1/svc.csv"), SIZES),
    edit("write", BLOWS, st.just("broken")),
    edit("remove", BLOWS | st.just("raw/a/001/1/washout1.csv")),
    edit("rename", BLOWS, BLOWS | st.sampled_from(["raw/a/002/1/svc.csv", "raw/a/003/2/x.csv"])),
    edit("write", st.just("subjects.csv"), st.just(ADULTS.replace("40,175", "5,110"))),
    edit(
        "write",
        st.just("raw/a/table.csv"),
        st.sampled_from(["subject,fvc_l,vc_l\n001,4,4.4\n", "subject,age,lci\n003,50,7\n"]),
    ),
)
OF_THE_EXPORT = st.one_of(
    edit("grow", st.lists(CURVES, min_size=1, max_size=3), PICK),
    edit("shrink", PICK),
    edit("shuffle", PICK),
    edit("flag", PICK),
    edit("resend", st.sampled_from(["export.csv", "export_2.csv", "export.csv.gz"])),
)
DECISIONS = st.one_of(
    edit(
        "judge",
        PICK,
        st.sampled_from(["reject", "accept", "confirm"]),
        st.sampled_from(["", "", "fev1_l", "fvc_l"]),
        st.sampled_from(["reader 1", "reader 2"]),
    ),
    edit("reject_breath", st.sampled_from([7, 99])),
    edit(
        "correct",
        PEOPLE,
        st.sampled_from(
            [
                ("height_cm", "175", "150"),
                ("fvc_l", "4", "3.9"),
                ("visit", "1", "2"),
                ("stage", "pre", "post"),
                ("centre", "a", "b"),
            ]
        ),
    ),
    edit("close", PICK),
    edit("withdraw", PEOPLE),
    edit("undo"),
)
EDITS = st.one_of(
    st.lists(x, min_size=1, max_size=2)
    for x in (OF_FILES, OF_THE_EXPORT, DECISIONS, edit("settings", st.sampled_from(SETTINGS)))
)
NIGHTS = st.lists(st.lists(EDITS, min_size=1, max_size=3), min_size=3, max_size=5)


@cache
def samples(fvc_l):
    return " ".join(f"{v:.4f}" for v in simulate_blow(fvc_l, 0.6)[1])


def export_text(curves):
    """A curve is a subject, a visit, a stage, an FVC and the device's verdict."""
    rows = (f"{s},{v},{stage},{ok},{samples(fvc_l)}\n" for s, v, stage, fvc_l, ok in curves)
    return "subject,visit,stage,accepted,volume_l\n" + "".join(rows)


class Editor:
    """Has a method for each kind of edit. The centre `a` sends one cumulative export."""

    def __init__(self, study):
        self.study, self.export, self.decided = study, "export.csv", []
        self.curves = [("003", "1", "pre", 3.1, "yes"), ("003", "1", "post", 3.5, "yes")]
        self.settings("")
        self.resend(self.export)

    def apply(self, name, *arguments):
        getattr(self, name)(*arguments)

    def settings(self, toml):
        self.study.settings(RATE + toml)

    def blow(self, name, fvc_l):
        self.study.blow(name.removeprefix("raw/"), fvc_l)

    def write(self, name, text):
        self.study.write(name, text)

    def remove(self, name):
        (self.study.path / name).unlink(missing_ok=True)

    def rename(self, old, new):
        if old != new and (self.study.path / old).exists():
            self.write(new, (self.study.path / old).read_bytes())
            self.remove(old)

    def resend(self, name):
        self.remove(f"raw/a/{self.export}")
        self.export, data = name, export_text(self.curves).encode()
        self.write(f"raw/a/{name}", gzip.compress(data, 1, mtime=0) if ".gz" in name else data)

    def grow(self, curves, at):
        self.curves[at:at] = [(*curve, "yes") for curve in curves]
        self.resend(self.export)

    def shrink(self, at):
        if len(self.curves) > 1:
            del self.curves[at % len(self.curves)]
        self.resend(self.export)

    def shuffle(self, seed):
        random.Random(seed).shuffle(self.curves)
        self.resend(self.export)

    def flag(self, at):
        at %= len(self.curves)
        self.curves[at] = (*self.curves[at][:4], "no")
        self.resend(self.export)

    def judge(self, at, action, field, reviewer):
        for blow in self._one_of("blows", at):
            self._decide(action, signal_id=blow["signal_id"], field=field, reviewer=reviewer)

    def reject_breath(self, breath):
        for test in self._one_of("washout_tests", 0):
            self._decide("reject", signal_id=test["signal_id"], breath=breath)

    def correct(self, subject, change):
        field, old, new = change
        where = {field: old} if field in ("visit", "stage") else {}
        self._decide("correct", centre="a", subject=subject, field=field, old=old, new=new, **where)

    def close(self, at):
        for finding in self._one_of("findings", at):
            if finding["code"] not in OF_HISTORY:
                self._decide("close", finding_id=finding["finding_id"])

    def withdraw(self, subject):
        self._decide("withdraw", centre="a", subject=subject)

    def undo(self):
        if self.decided:
            self.remove(self.decided.pop())

    def _one_of(self, table, at):
        rows = self.study.rows(table)
        return [rows[at % len(rows)]] if rows else []

    def _decide(self, action, **cells):
        self.decided.append(f"overrides/{len(self.decided):02d}.csv")
        cells |= {
            "action": action,
            "reason": "x",
            "decided_at": f"{2001 + len(self.decided)}-01-01",
        }
        self.write(self.decided[-1], f"{','.join(cells)}\n{','.join(map(str, cells.values()))}\n")
