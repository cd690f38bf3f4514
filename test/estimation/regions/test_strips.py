"""Who is in which strip, against plain set operations."""

import numpy as np
import pytest

from benchmarks.moving_fleet import links, scatter
from lbekf_ros.estimation.regions.strips import Strips

COUNT = 6000


@pytest.fixture(scope="module", params=[False, True], ids=["thin halos", "deep halos"])
def strips(request):
    strips = Strips.whole(COUNT).reviewed(scatter(COUNT), 15.0, np.ones(COUNT, bool), request.param)
    assert len(strips) > 3
    return strips


def test_each_strip_gets_the_columns_that_it_has_all_of(strips):
    near, anywhere = links(scatter(COUNT)), np.random.default_rng(0).integers(0, COUNT, (2, 500))
    for agents in np.hstack([near, anywhere]), np.stack([strips.members[1]] * 3), near[:, :0]:
        for members, (rows, indices) in zip(strips.members, strips.split(agents), strict=True):
            assert sorted(rows) == list(np.flatnonzero(np.isin(agents, members).all(axis=0)))
            assert np.array_equal(members[indices], agents[:, rows])
            assert len(rows) < agents.shape[1] or (np.diff(rows) > 0).all()


def test_rows_are_summed_by_agent(strips):
    arrays = [np.random.default_rng(0).normal(size=(len(own), 2)) for own in strips.members]
    expected = np.zeros((COUNT, 2))
    np.add.at(expected, np.concatenate(strips.members), np.concatenate(arrays))
    assert np.array_equal(strips.summed(arrays), expected)


def test_the_parent_of_some_agents_is_the_strip_that_has_most_of_them(strips):
    agents = np.concatenate([[-1], strips.members[0][:300], strips.members[2], [-1]])
    parent, rows = strips.parent(agents)
    assert parent == 2 and np.array_equal(rows >= 0, np.isin(agents, strips.members[2]))
    assert np.array_equal(strips.members[2][rows[rows >= 0]], agents[rows >= 0])
    assert strips.parent(np.array([-1]))[1] == [-1]
