import pytest

from tests.pipelines.ingest.readers.reading import messages, read, rejection, rows, values

SAMPLES = "0 0.1 0.3 0.4"


def trial(flow=SAMPLES, volume=SAMPLES):
    channels = "".join(
        f"<{tag}><SamplingInterval>0.01</SamplingInterval><SamplingValues>{x}</SamplingValues></{tag}>"
        for tag, x in (("ChannelFlow", flow), ("ChannelVolume", volume))
        if x
    )
    result = "<ResultParameter ID='FEV1'><DataValue>3.2</DataValue><Unit>L</Unit></ResultParameter>"
    return f"<Trial><Accepted>true</Accepted>{result}{channels}</Trial>"


def patient(identifier="7", stage="Pre", day="2020-06-01", trials=None):
    return (
        f"<Patient ID='{identifier}'><LastName>Secretname</LastName><PatientDataAtPresent>"
        "<Height>1.75</Height><Gender>Male</Gender><DateOfBirth>1980-06-01</DateOfBirth>"
        f"</PatientDataAtPresent>\n<Test TypeOfTest='FVC' StageType='{stage}'>"
        f"<TestDate>{day}T10:00:00</TestDate><Trials>{trials or trial()}</Trials></Test></Patient>"
    )


def export_xml(*patients):
    return f"<?xml version='1.0' encoding='utf-8'?>\n<ndd>{''.join(patients) or patient()}</ndd>"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_many_patients_and_stages_without_their_names(encoding):
    export = read(export_xml(patient("007"), patient("8", "Post")).encode(encoding))
    identities = [(x.identity.subject, x.identity.stage) for x in export.recordings]
    assert identities == [("007", "pre"), ("8", "post")]
    assert rows(export)[0].person == {"sex": "male", "height_cm": 175, "age": 40.0}
    assert "Secretname" not in repr(export)
    assert "1980" not in repr(export)


@pytest.mark.parametrize(
    ("channels", "signals"),
    [
        ({}, {"flow_l_s", "volume_l"}),
        ({"flow": None}, {"volume_l"}),
        ({"volume": "0 0.1"}, {"flow_l_s"}),
    ],
)
def test_missing_or_shorter_channel_is_left_out(channels, signals):
    (recording,) = read(export_xml(patient(trials=trial(**channels)))).recordings
    assert set(recording.signals) == {"time_s", *signals}


@pytest.mark.parametrize("flow", [None, "0 INF 1", "0 x 1"])
def test_trial_without_a_curve_keeps_the_devices_values(flow):
    export = read(export_xml(patient(trials=trial(flow, None))))
    assert (export.recordings, values(export)) == ([], {("7", "pre", "fev1_l"): 3.2})
    assert "no curve" in messages(export)


def test_cut_file_is_rejected_with_its_line():
    error = rejection(export_xml()[:-30])
    assert (error.code, error.line) == ("bad_xml", 3)


def test_entities_are_never_expanded():
    assert rejection("<!DOCTYPE ndd [<!ENTITY a 'aaaa'>]><ndd >&a;</ndd>").code == "xml_entities"


def test_depth_limit():
    assert "limits.xml_depth" in rejection("<ndd>" + "<a>" * 100_000).text
