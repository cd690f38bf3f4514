"""ROS message classes without ROS: those of `rosbags`, with the defaults that ROS's own have."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

_PACKAGES = (
    *("builtin_interfaces", "std_msgs", "geometry_msgs", "sensor_msgs", "nav_msgs"),
    *("tf2_msgs", "diagnostic_msgs", "visualization_msgs"),
)
_NUMPY_TYPES = {"byte": "int8", "char": "uint8"}  # Other names are NumPy's too.


class BagTypes:
    """`types.Point(x=1.0)` makes a message. These types are the same from Humble to Kilted."""

    def __init__(self) -> None:
        from rosbags.typesys import Stores, get_typestore

        self.store = get_typestore(Stores.ROS2_JAZZY)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        for package in _PACKAGES:
            if (full_name := f"{package}/msg/{name}") in self.store.types:
                setattr(self, name, make := self._maker(full_name))
                return make
        raise AttributeError(name)

    def serialize(self, message: Any) -> bytes:
        """In CDR."""
        return bytes(self.store.serialize_cdr(message, message.__msgtype__))

    def _maker(self, full_name: str) -> Callable[..., Any]:
        fields: Any = self.store.fielddefs[full_name][1]
        return partial(self.store.types[full_name], **{n: self._default(*of) for n, of in fields})

    def _default(self, node: Any, detail: Any) -> Any:
        """Messages share their defaults, so nothing may change a message once it is made."""
        if node.name == "NAME":
            return self._maker(detail)()
        if node.name == "BASE":
            return "" if detail[0] == "string" else 0
        (inner, of), length = detail
        if inner.name != "BASE" or of[0] == "string":
            return []
        return np.zeros(length * (node.name == "ARRAY"), _NUMPY_TYPES.get(of[0], of[0]))
