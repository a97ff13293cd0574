"""Time to read and analyse one recording, on one core. Run: python -m benchmarks.recordings"""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measuring import REAL_DATA, best_ms, one_core, show
from pft_core.plethysmography import combine_loops
from pft_core.plethysmography.simulate import simulate_loops
from pft_core.washout import combine_washouts
from pipelines.demo.files import write_recording
from pipelines.demo.people import Person
from pipelines.ingest.centre import Centre
from pipelines.ingest.formats.source import Source
from pipelines.ingest.formats.unpack import read_parts
from pipelines.ingest.layout.toml_form import Layouts
from pipelines.ingest.read import FileReader
from pipelines.ingest.records import Export, Recording
from pipelines.methods import MEASURED_BY
from pipelines.settings.sections import CentreSettings, WashoutSettings

DEFAULTS = CentreSettings()

_NO_LAYOUTS: Layouts = {}


def analyse(path: Path, settings: CentreSettings = DEFAULTS) -> None:
    (part,) = read_parts(
        Source.of(path.read_bytes()),
        FileReader(Centre.of(settings.input, _NO_LAYOUTS)),
        settings.limits,
    )
    assert isinstance(part.result, Export)
    _measure(next(iter(part.result.recordings)), settings)


def _measure(recording: Recording, settings: CentreSettings) -> None:
    measure = MEASURED_BY[recording.kind].measure
    assert measure is not None
    result = measure(recording, settings)
    if recording.kind == "washout":
        combine_washouts([result.washout], settings.washout)
    elif recording.kind == "loops":
        combine_loops([result], settings.plethysmography)


def synthetic(folder: Path) -> None:
    person, loops = Person.draw(4, "copd"), simulate_loops(1.5, breaths=10, rate_hz=200)
    write_recording(folder / "blow.csv", person.blow("pre", 1))
    write_recording(folder / "washout.csv", person.washout(1, 0))
    signals = {name: getattr(loops, name) for name in ("time_s", "flow_l_s", "shift_volume_l")}
    write_recording(folder / "loops.csv", signals, ambient_kpa=98)
    for kind, what in (
        ("blow", "A 15 s blow at 100 Hz with its ESI"),
        ("loops", "30 s of body-box loops at 200 Hz"),
        ("washout", "A plain washout at 100 Hz"),
    ):
        show(what, best_ms(partial(analyse, folder / f"{kind}.csv"))[0], "ms")


def real_washout() -> None:
    (path,) = (REAL_DATA / "washout").glob("B*.txt")
    consensus, verbanck = best_ms(
        partial(analyse, path, CentreSettings(washout=WashoutSettings(protocol="consensus"))),
        partial(analyse, path),
    )
    show("The real washout by the consensus protocol", consensus, "ms")
    show("The real washout by Verbanck's protocol", verbanck, "ms")


if __name__ == "__main__":
    with one_core(), tempfile.TemporaryDirectory() as scratch:
        synthetic(Path(scratch))
        if REAL_DATA.is_dir():
            real_washout()
