"""What `try-wheel` does after the demo, with the installed package."""

from pathlib import Path

import pandas as pd
import prefect_dask  # noqa: F401
import pyreadstat

import pft
import pipelines.flows.schedule  # noqa: F401
from pipelines.cli import main

with pft.open_results("study") as results:
    assert results.table("visits")[["esi", "lci", "sreff_z", "ps"]].notna().any().all()
assert Path("study/results/report.html").stat().st_size
assert main(["stats", "slope", "study", "--measure", "fev1_l"]) == 0

raw = Path("small/raw/a")
raw.mkdir(parents=True)
assert main(["query", "study", "select '<r>&</r>' subject, 3 fev1_l", "--out", "t.xlsx"]) == 0
assert pd.read_excel("t.xlsx", engine="calamine").subject.tolist() == ["<r>&</r>"]
Path("t.xlsx").rename(raw / "t.xlsx")
pyreadstat.write_sav(pd.DataFrame({"subject": ["2"], "fev1_l": [3.1]}), raw / "t.sav")
(raw / "t.csv").write_text("subject;fev1_l;Größe\nZürich-3;3,2;175\n", encoding="cp1252")
Path("small/study.toml").write_text('[run]\nsettle_s = 0\n[notify]\nurls = ["no address"]')
assert main(["run", "small", "--no-prefect", "--workers", "0", "--strict"]) == 0
with pft.open_results("small") as results:
    assert sorted(results.table("visits").fev1_l) == [3, 3.1, 3.2]
assert main(["report", "small", "--export", "figures"]) == 0
assert list(Path("figures").glob("*.pdf"))
print("The wheel works.")
