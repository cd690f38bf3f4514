from lbekf_ros import FleetFilter, Positions, Ranges

fleet = FleetFilter([[0, 0], [9, 1], [1, 8]], covariance=4.0)
fleet.predict([[1, 0], [1, 0], [0, 0]], variance=0.02)
fleet.update(
    Ranges([0, 0, 1], [1, 2, 2], [9.0, 8.0, 12.04], variance=0.01),
    Positions([0, 1], [[1, 0], [10, 0]], variance=0.5),
)
assert fleet.mean.shape == (3, 2) and fleet.marginals[2].trace() < 2  # the third has no GPS
