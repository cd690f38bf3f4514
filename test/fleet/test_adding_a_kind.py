"""The manual's recipe for a new kind of measurement, followed in a copy of the package."""

import csv
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np

import lbekf_ros

ROOT = Path(__file__).parents[2]
ANCHORS = np.array([[0, 0, 3], [12, 0, 3], [12, 10, 3], [0, 10, 3], [5, 12, 3]])


def follow_the_recipe(package):
    section = (ROOT / "docs/architecture.md").read_text().split("## Adding a kind of")[1]
    batch, sensor, noise = re.findall(r"```python\n(.*?)```", section, re.DOTALL)
    shutil.copytree(Path(lbekf_ros.__file__).parent, package)
    for name in ("config", "package.xml"):
        (package.parent / name).symlink_to(ROOT / name)
    for name, code in (("estimation/measurements.py", batch), ("fleet/sensors/links.py", sensor)):
        (package / name).write_text(f"{(package / name).read_text()}\n\n{code}")
    sensors, field = package / "fleet/file/sensors_section.py", textwrap.indent(noise, "    ")
    sensors.write_text(sensors.read_text().replace("    bearing: ", f"{field}    bearing: "))


def place(t):
    return np.array([3 + 0.5 * t, 4.0, 0.0])


def test_echoes_from_a_ceiling_locate_a_robot_from_a_csv_log(tmp_path):
    follow_the_recipe(tmp_path / "lbekf_ros")
    anchors = [{"name": f"a{k}", "position": at} for k, at in enumerate(ANCHORS.tolist())]
    (tmp_path / "fleet.yaml").write_text(f"robots: [{{name: tag}}]\nanchors: {anchors}\n")
    rows, random = ["t,kind,agent,to,base,length,vx,yaw_rate"], np.random.default_rng(0)
    for t in np.arange(100) / 10:
        ranges = np.linalg.norm(ANCHORS - place(t), axis=1) + random.normal(0, 0.05, 5)
        rows.append(f"{t},twist,tag,,,,0.5,0")
        rows += [f"{t},echo,tag,a{k},a0,{ranges[k] + ranges[0]},," for k in range(1, 5)]
    (tmp_path / "log.csv").write_text("\n".join(rows) + "\n")
    command = [sys.executable, "-m", "lbekf_ros", "replay", "fleet.yaml", "log.csv", "--out", "out"]
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths}, check=True)
    with (tmp_path / "out" / "estimates.csv").open() as file:
        found = [row for row in csv.DictReader(file) if row["status"] == "tracking"]
    errors = [place(float(row["t"]))[:2] - [float(row["x"]), float(row["y"])] for row in found]
    assert len(found) > 80 and np.sqrt(np.square(errors).sum(axis=1).mean()) < 0.1
