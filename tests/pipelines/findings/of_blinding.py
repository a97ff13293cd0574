"""Cases for the codes of blinding."""


def blinded_late(study):
    rows = (f"{n},{'xy'[n % 2]},{'' if n % 2 else 10 * (n % 4)}\n" for n in range(30))
    study.write("subjects.csv", "subject,arm,dose\n" + "".join(rows))
    study.write("raw/a/t.csv", "subject,fvc_l\n1,4\n").run()
    yield study.settings('[privacy]\nblind = ["arm", "amr"]').run()


OF_A_STUDY = {
    blinded_late: (
        "blind_unmatched:warning",
        "blind_revealed:warning",
        "blind_in_stored_runs:warning",
    ),
}
