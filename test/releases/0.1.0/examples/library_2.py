from lbekf_ros import FleetFilter, Pairwise


def height_difference(a, b):  # as two barometers measure it
    return b[:, 2] - a[:, 2]


drones = FleetFilter([[0, 0, 10], [5, 0, 10]], 4.0)
drones.update(Pairwise(height_difference, [0], [1], [2.0], 0.01))
assert abs(drones.mean[1, 2] - drones.mean[0, 2] - 2) < 0.01
