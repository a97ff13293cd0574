"""The `withdraw` row. `pft withdraw` and erasure have tests of their own."""

import io
import zipfile

from tests.pipelines.decisions.deciding import correction, tables_with, typed, values
from tests.studies import blow_text


def test_a_withdrawn_person_is_in_no_table_under_any_identifier(study):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        for number, fvc_l in enumerate((4.0, 4.1)):
            zipped.writestr(f"blow_{number}.csv", blow_text(fvc_l))
    study.write("raw/a/W77/1/W77.zip", archive.getvalue())
    study.write("raw/a/X88/4/report.pdf", "%PDF-1.4")
    study.write("subjects.csv", "centre,subject,sex\na,W77,male\n")
    study.write("raw/a/x.csv", "subject,visit,fvc_l\n1,1,3\nW77,2,41\nW77,3,4.x\nX88,4,4.2\n").run()

    typed(
        study,
        correction("a/W77", "fvc_l", "41", "4.137"),
        correction("a/X88", "subject", "X88", "W77"),
        {"action": "withdraw", "centre": "a", "subject": "W77"},
        correction("a/W77", "subject", "W77", "2"),
        {"action": "withdraw", "centre": "a", "subject": "Y99"},
    ).run("--strict")
    assert values(study, "fvc_l") == {"a/1/1": 3}
    assert tables_with(study, "W77") | tables_with(study, "Y99") == {"decisions"}
    assert tables_with(study, "X88") | tables_with(study, "4.137") == set()
    assert [x["path"] for x in study.rows("files")] == ["raw/a/x.csv"]
    assert study.row("findings", code="withdrawal_unmatched")["line"] == 6
