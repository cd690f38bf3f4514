"""A replay says on its console and in its summary that a whole input was refused."""

from lbekf_ros import cli


def test_fixes_that_are_all_refused_are_named_once_with_the_remedy(tmp_path, capsys, caplog):
    fleet, log = tmp_path / "fleet.yaml", tmp_path / "log.csv"
    fleet.write_text("rate_hz: 5\nrobots: {name: a, start: [0, 0, 0]}")
    lines = [f"{t},odometry,a,0,0,0,,\n{t},gps,a,,,,0,0" for t in range(100, 112)]
    log.write_text("\n".join(["t,kind,agent,x,y,yaw,latitude,longitude", *lines]))
    assert cli.main(["replay", str(fleet), str(log)]) == 0
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "GPS" in line)
    assert line.startswith("event, from 0 s to the end: a: all GPS fixes are refused (no fix)")
    assert "`status.status`" in line
    assert caplog.text.count("all GPS fixes are refused") == 1
