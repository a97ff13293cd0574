import contextlib
import json
import random

from pipelines.store.cache import Cache
from pipelines.store.collected import collect


def test_rows_follow_their_entries_through_any_changes_and_a_removed_one_leaves_no_trace(tmp_path):
    rng, versions = random.Random(0), {}

    def put(name):
        versions[name] = f"version{rng.random()}"
        row = json.dumps({"subject": name, "message": versions[name]})
        cache.store([], {versions[name]: json.dumps({"findings": f"{row}\n" * 2}).encode()})

    with contextlib.closing(Cache(tmp_path)) as cache:
        for number in range(400):
            put(f"s{number:03d}")
        for night in range(20):
            gone = versions.pop(rng.choice(sorted(versions))) if night % 5 == 4 else "nothing"
            put(f"s{rng.randrange(400):03d}{'' if night % 7 == 6 else night}")
            versions = dict(sorted(versions.items()))
            table = collect(cache, versions)["findings"]
            assert table["message"].to_pylist() == [x for x in versions.values() for _ in range(2)]
            assert gone.encode() not in (cache.folder / "findings.arrow").read_bytes()
