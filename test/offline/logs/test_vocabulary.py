"""The words that `init` guesses by are those that a replay reads."""

import pytest

from lbekf_ros.offline.init.range_units import range_unit
from lbekf_ros.offline.logs.csv.shapes.column_names import find_peers
from lbekf_ros.offline.logs.vocabulary import RANGE


@pytest.mark.parametrize("word", sorted(RANGE))
def test_any_word_for_a_range_may_stand_beside_an_anchors_name(word):
    headings = {"a1": f"{word}_a1", "a2": f"a2.{word}"}
    assert (
        find_peers(
            [*headings.values(), "rssi_a3"], "range", {"a1": "a1", "a2": "a2", "a3": "a3"}.get
        )
        == headings
    )


@pytest.mark.parametrize(("name", "unit"), [("distCentimetres", "cm"), ("range_millimeter", "mm")])
def test_a_unit_in_a_fields_name_is_no_guess_however_it_is_spelled(name, unit):
    assert range_unit(name, [5.5]) == (unit, None)
