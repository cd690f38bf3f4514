import numpy as np

from lbekf_ros import Anchors, Batch, FleetFilter


class EchoPaths(Batch):  # the distance from i to j, plus that from i to k
    def __init__(self, i, j, k, length, variance, **options):
        super().__init__(i, j, length, variance, more=[k], **options)

    def expect(self, a, b, c, model):
        to_j, to_k = ((end - a)[..., model.position] for end in (b, c))
        return (np.linalg.norm(to_j, axis=-1) + np.linalg.norm(to_k, axis=-1))[..., None]


tag = FleetFilter([[4.2, 2.9]], 1.0)
others, base = Anchors([[8, 0], [0, 6]]), Anchors([[0, 0], [0, 0]])
tag.update(EchoPaths([0, 0], others, base, [10.0, 10.0], 0.01))
assert np.allclose(tag.mean[0], [4, 3], atol=0.05)  # 5 m from all three
