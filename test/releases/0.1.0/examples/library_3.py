from lbekf_ros import Localizer, Readings, Status, parse_fleet

fleet = parse_fleet("""
robots: {name: tag, motion: free}
anchors:
  - {name: a, position: [0, 0]}
  - {name: b, position: [8, 0]}
  - {name: c, position: [0, 6]}
""")
localizer = Localizer(fleet)
for t in (1.0, 1.1, 1.2):
    localizer.add(Readings("range", t, "tag", {"range": [5, 5, 5]}, peer=["a", "b", "c"]), t)
    localizer.advance(t)

estimates = localizer.estimates()
assert estimates.status[0] == Status.TRACKING
assert abs(estimates.poses[0, :2] - [4, 3]).max() < 0.01  # poses are x, y, z, yaw
print(localizer.health().refused, localizer.notices())
