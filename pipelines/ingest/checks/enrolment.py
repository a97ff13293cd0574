"""Finds tests whose table says that the person is enrolled at another centre."""

from collections.abc import Iterator

import pandas as pd

from pipelines.common.findings import Finding
from pipelines.ingest.link.catalogue import Catalogue
from pipelines.ingest.link.frames import WHO, keys_of
from schemas.keys import VISIT_KEY

_TEST = [*VISIT_KEY, "file_id"]
_NEARLY_ALL = 0.8


def enrolled_elsewhere(catalogue: Catalogue, may_withhold: bool) -> Iterator[tuple[Finding, bool]]:
    """Each finding, and whether its test must be withheld.

    It must if the centre has a person of its own with that identifier, whose test it would become.
    """
    names = [*_TEST, "home_centre"]
    parts = [catalogue.rows[names]] if "home_centre" in catalogue.rows else []
    if stating := [x for x in catalogue.recordings if x.content.identity.home_centre]:
        parts.append(keys_of(stating, names))
    if not parts:
        return
    tests = pd.concat(parts).dropna().drop_duplicates().reset_index(drop=True)
    tests["home"] = tests.home_centre.str.casefold()
    folders = {centre.casefold(): centre for centre in catalogue.centres}
    people = tests.drop_duplicates([*WHO, "home"])
    shares = people.groupby("centre").home.value_counts(normalize=True).reset_index()
    # A centre goes by its folder's name, and by the name or code that most of its people have.
    usual = shares[(shares.proportion > 0.5) & ~shares.home.isin(folders)].set_index("centre")
    named = {home: centre for centre, home in usual.home.items()} | folders
    is_own = tests.home.eq(tests.centre.str.casefold()) | tests.home.eq(
        tests.centre.map(usual.home)
    )
    by_person = [tests.centre, tests.subject]
    is_taken = is_own.groupby(by_person).transform("any")
    is_taken |= tests.home.groupby(by_person).transform("nunique") > 1
    is_rare = tests.centre.map(shares.groupby("centre").proportion.max()) >= _NEARLY_ALL
    # One folder may hold a central export of many sites, none of which is its own.
    has_own = is_own.groupby(tests.centre).transform("any")
    is_other = ~is_own & (tests.home.isin(named) | (has_own & (is_taken | is_rare)))
    for test in tests.assign(is_taken=is_taken)[is_other].drop_duplicates(_TEST).itertuples():
        withholds = bool(test.is_taken and may_withhold)
        message = "the table says that this person is enrolled at another centre"
        message += ", unlike in their other tests, so this test is withheld" * withholds
        other = f"That is centre {named[test.home]}." if test.home in named else ""
        refile = "To join the person's visits, refile it with pft correct." * (not withholds)
        found = Finding(
            "other_centre",
            f"{message}. Whose test is it?",
            *(test.centre, test.subject, test.visit),
            file_id=test.file_id,
            advice=f"{other} {refile}".strip(),
            about=(test.home,),
        )
        yield found, withholds
