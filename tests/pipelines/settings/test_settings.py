import re
from pathlib import Path

import pytest

from pipelines.common.errors import UsageError
from pipelines.ingest.study import checked_settings
from pipelines.settings.describe import sections
from pipelines.settings.sections import Settings
from tests.studies import cli

ROOT = Path(__file__).parents[3]


def load(tmp_path, toml, encoding="utf-8"):
    (tmp_path / "study.toml").write_bytes(toml.encode(encoding))
    return checked_settings(tmp_path)


@pytest.mark.parametrize(
    ("toml", "said"),
    [
        ('[washout]\nprotokol = "consensus"', "Did you mean 'protocol'"),
        ("[washuot]", "Did you mean 'washout'"),
        ("[centres.a.esi]\naspekt = 2", "'centres.a.esi.aspekt'. Did you mean 'aspect'"),
        ("[centres.a]\ngas_delay_s = 0.1", "belongs in the section 'washout'"),
        ("[centres.a.run]\nkeep_runs = 3", "whole study only"),
        ('[washout]\nprotocol = "other"', "'verbanck' or 'consensus'"),
        ('[airway]\nenabled = "no"', "airway.enabled"),
        ("[esi]\naspect = nan", "esi.aspect"),
        ("[washout]\ndead_space_pre_l = 15", "in litres"),
        ('[input.columns]\nx = "fev1_k"', "Did you mean 'fev1_l'"),
        ('[input.units]\nfev1_l = "dL"', "comes in"),
        ('[input.codes.sex]\n1 = "mael"', "male, female"),
        ('[input]\npath_pattern = "{subjekt}"', "{subject}"),
        ('[input]\nencoding = "klingon"', "encoding"),
        ('[centres.a]\nprofile = "x"', "nhanes"),
        ("[bronchodilator.responder_pct]\nsgeff = 20", "sgeff_per_kpa_s"),
        ("[[reference.equations]]\nslope = 1", "reference.equations.slope"),
        ("[esi]\naspect = 2,5", "line 2"),
    ],
)
def test_mistakes_are_errors_that_say_what_to_do(tmp_path, toml, said):
    with pytest.raises(UsageError, match=re.escape(said)):
        load(tmp_path, toml)


def test_centre_inherits_what_it_does_not_set(tmp_path):
    settings = load(
        tmp_path, '[washout]\nprotocol = "consensus"\n[centres.b.washout]\ngas_delay_s = 0.1'
    )
    assert (settings.of("b").washout.protocol, settings.of("b").washout.gas_delay_s) == (
        "consensus",
        0.1,
    )
    assert settings.of("a").washout.gas_delay_s == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_saved_by_windows(tmp_path, encoding):
    assert load(tmp_path, '# Größe\r\nname = "Zürich"\r\n', encoding).study.name == "Zürich"


def test_starter_is_short_sets_nothing_and_has_valid_examples(tmp_path):
    assert "Next: pft confirm" in cli("init", tmp_path).out
    starter = (tmp_path / "study.toml").read_text()
    assert (len(starter.splitlines()) <= 60, load(tmp_path, starter)) == (True, Settings())
    everything = re.sub(r"^# (\w+ = |\[)", r"\1", starter, flags=re.MULTILINE)
    assert load(tmp_path, everything).of("bern").washout.dead_space_post_l == 0.05


def test_manual_shows_the_true_defaults_and_valid_examples(tmp_path):
    def toml(text_of):
        lines = []
        for name, described in sections().items():
            lines += [f"[{name}]"] * bool(name)
            lines += (f"{x.name} = {text_of(x)}" for x in described if text_of(x))
        return "\n".join(lines)

    assert load(tmp_path, toml(lambda x: x.default)) == Settings()
    assert load(tmp_path, toml(lambda x: x.default or x.example)) != Settings()


def test_every_setting_is_used():
    source = "".join(
        x.read_text() for top in ("pft_core", "pipelines") for x in (ROOT / top).rglob("*.py")
    )
    names = [each.name for described in sections().values() for each in described]
    assert [name for name in names if not re.search(rf'\.{name}\b|"{name}"', source)] == []
