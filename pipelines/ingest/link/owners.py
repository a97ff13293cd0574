"""Says whose a recording or a row is, from what its export and its path say."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding, Fix
from pipelines.ingest.link.catalogue import Owner
from pipelines.ingest.link.paths import identity_in_path, matches
from pipelines.ingest.records import Format, Identity, MeasuredRecording, ReadPart, Row
from pipelines.ingest.scan import RawFile
from pipelines.ingest.vocabulary.meanings import Vocabulary
from pipelines.ingest.vocabulary.words import stage_words, tokens
from pipelines.settings.input import InputSettings
from pipelines.settings.sections import Settings

_UNKNOWN = "unknown"


def path_hints(inner: str, member: str, settings: InputSettings) -> Identity:
    """A member counts as if its archive were unpacked where it lies."""
    pattern, codes = settings.path_pattern, settings.codes.get("stage")
    found = identity_in_path(inner.removesuffix(".gz"), pattern, codes)
    name, mark, sheet = member.partition("#")
    if name:
        inner = f"{inner.rpartition('/')[0]}/{name}".lstrip("/")
        found |= identity_in_path(inner.removesuffix(".gz"), pattern, codes)
    if sheet:
        found |= identity_in_path(sheet.replace("/", " "), None, codes)
    for wanted, said in settings.files.items():
        if matches(inner, wanted) or any(
            matches(inner + mark + sheet + end, wanted) for end in ("", " ")
        ):
            found |= {key: value for key, value in vars(said).items() if value}
    stage = found.get("stage")
    if stage not in (None, "pre", "post"):
        stage = Vocabulary(settings).word("stage", stage or "") or _UNKNOWN
    return Identity(None, found.get("subject"), found.get("visit"), stage)


def identify(
    entries: Sequence[MeasuredRecording | Row],
    form: Format,
    centre: str,
    path: Identity,
    centres: Collection[str],
    is_shared: bool,
) -> tuple[list[Owner], list[Finding]]:
    """The export's stage wins over the name's. The folder's subject wins over a device's own
    identifier, unless the folder `is_shared` by several, but never over a table's. `centres` are
    all folders, in lower case."""
    named = {entry.identity.subject for entry in entries} - {None}
    elsewhere = bool(path.subject and named and named != {path.subject})
    is_of_another = is_shared and not all(_holds(x, path.subject) for x in named)
    trust_folder = path.subject and not (
        elsewhere and (form.kind == "table" or len(named) > 1 or is_of_another)
    )
    days = {entry.identity.visit_date for entry in entries} - {None}
    folder_visit = path.visit if (trust_folder or not path.subject) and len(days) <= 1 else None
    # Rows with agents or times of their own need no stage from a name such as `methacholine.csv`.
    described = any(x is not None for entry in entries for x in entry.identity[5:])
    by_name = None if described and path.stage not in ("pre", "post") else path.stage
    # One code throughout, such as `040`, is this centre's own, unless it is another's name.
    sites = {entry.identity.centre for entry in entries}
    is_own_code = (
        len(sites) == 1 and not form.centre_is_mapped and str(*sites).casefold() not in centres
    )
    owners = []
    for entry in entries:
        own = entry.identity
        subject, visit = (
            path.subject if trust_folder else own.subject,
            own.visit or folder_visit or "",
        )
        stage = _stage(entry, visit, by_name)
        whose = centre if is_own_code else _centre(own.centre, centre, form)
        if subject is None:
            raise RejectedError(
                "no_subject",
                "neither its content nor its path names a subject. Move it to "
                "<centre>/<subject>/<visit>/, or set input.path_pattern or input.columns",
                fixes=tuple(
                    Fix("input.columns", x, '"subject"', is_guess=True)
                    for x in _labels(form, "not read")[:1]
                ),
            )
        owners.append(Owner(whose, subject, visit, stage))
    if not elsewhere:
        return owners, []
    outcome = "the folder's subject was used" if trust_folder else "the file's own were used"
    message = (
        f"the subject identifiers in the file differ from its folder's; {outcome}. Is it misfiled?"
    )
    if is_of_another:
        message += " If the folder is right, say so with input.path_pattern."
    return owners, [Finding("subject_mismatch", message)]


def shared_folders(
    files: Iterable[RawFile], parts: Mapping[str, Sequence[ReadPart]], settings: Settings
) -> set[tuple[str | None, Identity]]:
    """Each centre and folder whose recordings name several people, as a zip's `export/` does."""
    people: dict[tuple[str | None, Identity], set[str | None]] = defaultdict(set)
    for raw in files:
        for part in parts.get(raw.file_id, ()):
            named = {each.identity.subject for each in part.recordings} - {None}
            if named and not (own := settings.of(raw.centre).input).path_pattern:
                path = path_hints(raw.inner, part.member, own)
                people[raw.centre, path._replace(stage=None)] |= {
                    path.subject if _holds(x, path.subject) else x for x in named
                }
    return {folder for folder, named in people.items() if len(named) > 1}


def _holds(identifier: str | None, subject: str | None) -> bool:
    """As `ST-014-post` holds `14`."""
    whole, part = (" ".join(x.lstrip("0") for x in tokens(y or "")) for y in (identifier, subject))
    return f" {part} " in f" {whole} "


def _stage(entry: MeasuredRecording | Row, visit: str, by_name: str | None) -> str:
    """Empty if nothing names one."""
    # A table called `pre_post.csv` needs no stage from its name if its columns give them.
    if isinstance(entry, Row) and all(value.stage for value in entry.values):
        by_name = None
    stage = entry.identity.stage or by_name or _in_visit_name(visit)
    if stage == _UNKNOWN:
        raise RejectedError(
            "unknown_stage",
            "neither the file nor its name says clearly whether it is pre or post. Rename it, "
            "or set input.codes.stage",
        )
    return stage


@lru_cache(maxsize=1024)
def _in_visit_name(visit: str) -> str:
    """A visit called "post" may follow any treatment. "Week 4 post-BD" leaves no doubt."""
    said = stage_words(visit)
    return said.stage if said.of_bronchodilator and said.stage in ("pre", "post") else ""


def _centre(named: str | None, folder: str, form: Format) -> str:
    if form.centre_is_mapped:
        return named or folder
    if named and named.casefold() != folder.casefold():
        raise RejectedError(
            "centre_column",
            "its centre column differs from its folder. In input.columns, map that column to "
            '"centre" to use it, or to "ignore"',
            fixes=tuple(
                Fix("input.columns", x, '"ignore"', 'or "centre"', True)
                for x in _labels(form, "centre")
            ),
        )
    return folder


def _labels(form: Format, meaning: str) -> list[str]:
    described = (item.partition(" → ") for item in (form.columns or "").split("; "))
    return [label for label, _, meant in described if (meant or label).startswith(meaning)]
