from launching import ROOT
from mutations import MUTATIONS


def test_each_mutation_has_one_place_in_the_source():
    mutations = [each for own in MUTATIONS.values() for each in own]
    counts = {
        old: (ROOT / "src" / "commsched" / name).read_text().count(old)
        for name, old, _ in mutations
    }
    assert {old: count for old, count in counts.items() if count != 1} == {}
    assert len(mutations) >= 30
