from lbekf_ros import Anchors, Effect, FleetFilter, Ranges

tag = FleetFilter([[4, 3]], 1.0)
(offset,) = tag.add_parameters(0.0, 0.5**2)
corners = Anchors([[0, 0], [8, 0], [0, 6], [8, 6]])
tag.update(Ranges([0] * 4, corners, [5.5] * 4, 0.01, effects=[Effect(offset)]))
assert abs(tag.parameters[offset] - 0.5) < 0.01  # every range reads 0.5 m long
