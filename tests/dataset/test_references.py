import pytest

from bids_app.dataset.references import reference_name

NET = [f"E{number}" for number in range(1, 129)]
SPELLINGS = {
    "Cz": [
        "CZ",
        "placed on Cz",
        "VREF",
        "E129",
        "Cz (E129)",
        "vertex",
        "Ground: Fpz; Reference: Cz",
        "AFz ground, Cz reference",
        "AFz as ground and Cz as reference",
        "Cz reference, ground on forehead",
    ],
    "FCz": [
        "FCz (online)",
        "Ref FCz ground AFz",
        "ground at AFz, reference at FCz",
        "FCz (ref), AFz (ground)",
    ],
    "M2": ["right mastoid", "RM"],
    "average": ["common average of 64 channels", "CAR", "Cz, re-referenced offline to the average"],
    "linked mastoids": ["mastoids", "M1 M2 ", "average of TP9 and TP10", "left and right mastoid"],
    "linked ears": ["A1+A2", "linked earlobes"],
    "CMS/DRL": ["BioSemi", "CMS, placed near POz"],
    "CPz and Cz": ["between_Cz_and_CPz"],
    None: ["n/a", "", "common", "ground", "ground at AFz", "near Cz", "Left or right ear lobe"],
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_of_a_reference_gets_one_name(name):
    assert {text: reference_name(text, NET, True) for text in SPELLINGS[name]} == dict.fromkeys(
        SPELLINGS[name], name
    )


def test_a_number_means_the_vertex_only_on_its_net():
    assert reference_name("E65", NET, True) == "E65"


@pytest.mark.parametrize(
    ("text", "name"), [("LA 03", "LA3"), ("contact LA3, in white matter", "LA3"), ("scalp", None)]
)
def test_a_contact_is_read_from_a_description(text, name):
    assert reference_name(text, ["LA1", "LA2"], False) == name
