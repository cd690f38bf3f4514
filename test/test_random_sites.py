"""The benchmark of random sites."""

import json

import numpy as np

from benchmarks.sites.__main__ import run_site
from benchmarks.sites.faults import FAULTS, add_faults
from benchmarks.sites.layouts import KINDS, draw_site
from lbekf_ros import parse_fleet
from lbekf_ros.simulation.scenario import scenario_of


def test_sites_of_every_kind_and_with_every_fault_are_sound_scenarios():
    seen = set()
    for seed in range(120):
        random = np.random.default_rng(seed)
        add_faults(site := draw_site(random), random)
        scenario_of(parse_fleet(json.dumps(site.true)))
        assert not site.declared.keys() & {"sensors", "calibration", "simulation"}
        seen |= {site.kind, *site.faults}
    assert seen == {*KINDS, *FAULTS}


def test_a_site_is_scored_after_its_first_seconds():
    result = run_site(1, duration_s=12)
    assert 0 < result.inside <= result.tracking <= result.poses and result.poses % 20 == 0
