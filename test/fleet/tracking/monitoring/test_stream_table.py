import numpy as np

from lbekf_ros import parse_fleet
from lbekf_ros.fleet.tracking.monitoring.stream_table import StreamTable


def test_streams_keep_their_records_while_others_come_and_go():
    fleet = parse_fleet("robots: {name: 'r{id}', ids: 1..100}")
    table, random = StreamTable(fleet.measurements["range"]), np.random.default_rng(0)
    for step in range(60):
        now, radios = 30.0 * step, np.vstack([[40, 41], random.integers(0, 100, (20, 2))])
        streams = table.find(radios, now)
        assert (table.record.radios[streams] == radios).all()
        assert table.record.readings[streams[0]] == step
        table.record.readings[streams[0]] += 1
        table.touch(streams, now)
        assert len(np.unique(table.record.key)) == len(table.record) < 130
