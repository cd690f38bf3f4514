"""What `/diagnostics` says of the learned values."""

from dataclasses import replace

from support.learned_values import OFFSET, TURN
from support.toy_fleet import ToyFleet

from lbekf_ros import Localizer, parse_fleet
from lbekf_ros.nodes.localization.diagnostics import Diagnostics


def test_findings_and_learned_values_have_a_status_of_their_own(tmp_path):
    findings = ["all ranges read 0.51 m long", "r299: odometry turns 30% too far"]
    crowd = [replace(TURN, of=f"r{k}", value=1 + k / 1000) for k in range(300)]
    health = replace(
        Localizer(parse_fleet("robots: {name: a}")).health(),
        warnings=["something else", *findings],
        findings=findings,
        calibration=[*crowd, replace(OFFSET, declared_sigma=0.1)],
        noise={"range": {"sigma": 0.3}},
        ambiguous={"a": "mirrored"},
        uncertain=["b", "c"],
    )
    with ToyFleet(tmp_path) as rig:
        diagnostics = Diagnostics(rig.node)
        rig.node.create_timer(0.1, lambda: diagnostics.publish(1.0, health, [], [], None))
        rig.wait(lambda: rig.status("calibration"), "diagnostics")
        calibration, fleet = rig.status("calibration"), rig.status("fleet")
    assert (calibration["level"], calibration["message"]) == (1, " | ".join(findings))
    assert list(calibration.items())[3:6] == [
        ("learned", "301"),
        ("range_offset_m", "0.51 ± 0.02"),
        ("turn_scale/r299", "1.299 ± 0.004"),
    ]
    assert len(calibration) == 105 and calibration["noise/range/sigma"] == "0.3"
    assert (fleet["message"], fleet["ambiguous"]) == ("something else", "0")
    assert (fleet["ambiguous_because"], fleet["uncertain"]) == ("a: mirrored", "b, c")
