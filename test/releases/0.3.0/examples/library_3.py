import numpy as np

from lbekf_ros import Effect, FleetFilter, Positions

car = FleetFilter([[0, 0]], 0.01)
velocity = car.add_parameters([0, 0], 20.0**2)
for t in (1, 2, 3):  # seconds
    car.predict([[0, 0]], 0.01, [Effect(k, [axis]) for k, axis in zip(velocity, np.eye(2))])
    car.move_parameters(velocity, car.parameters, np.eye(2), noise=0.5 * np.eye(2))
    car.update(Positions([0], [[25 * t, 0]], 0.01))
assert np.allclose(car.parameters, [25, 0], atol=0.1)
