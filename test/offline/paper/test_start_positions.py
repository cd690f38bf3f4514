import numpy as np
import pytest

from lbekf_ros import LbekfError
from lbekf_ros.offline.paper.bandwidths import Graph
from lbekf_ros.offline.paper.start_positions import MOST_AGENTS, default_layout, read_layout

HEADER = "agent,x,y,beacon\n"


def test_the_default_has_the_papers_size_and_bandwidth():
    layout = default_layout()
    graph = Graph.within(layout.points)
    assert (len(layout.names), len(layout.beacons)) == (30, 8)
    assert np.ptp(layout.points, axis=0).max() <= 40
    assert graph.bandwidth("sort") == 8
    assert graph.bandwidth("none") > 20


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + "b,1.5,2,0\na,3,-4.25,1\n", "utf-8"),
        ("My site\r\nBeacon;Agent;X;Y\r\nFALSE;b;1,5;2\r\n\r\nTRUE;a;3;-4,25\r\n", "utf-16"),
        (HEADER + "b,1.5,2,\na,3,-4.25,1.0\n", "utf-8-sig"),
    ],
)
def test_a_file_is_read_in_its_own_order_however_it_was_saved(tmp_path, text, encoding):
    path = tmp_path / "layout.csv"
    path.write_bytes(text.encode(encoding))
    layout = read_layout(path)
    assert layout.names == ["b", "a"]
    assert layout.points.tolist() == [[1.5, 2], [3, -4.25]]
    assert layout.beacons.tolist() == [1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("agent,x,y\n1,0,0\n", "line 1: .*'beacon'"),
        (HEADER + "1,0,0,1\n", "at least two agents"),
        (HEADER + "1,0,0,1\n1,5,5,0\n", "line 3: agent '1' is listed twice"),
        (HEADER + "1,0,0,1\n2,nan,5,0\n", "line 3: x must be within"),
        (HEADER + "1,0,0,2\n", "line 2: beacon must be 1 or 0"),
        (HEADER + "1,0,0,maybe\n", "line 2: beacon must be 1 or 0"),
        pytest.param(
            HEADER + "".join(f"{k},{k},0,0\n" for k in range(MOST_AGENTS + 1)), "at most", id="many"
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    path = tmp_path / "layout.csv"
    path.write_text(text)
    with pytest.raises(LbekfError, match=cause):
        read_layout(path)
