"""What every node shares: starting, spinning, stopping quietly, parameters and QoS."""

import signal
import sys
from array import array
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from lbekf_ros.banded.kernels import blas_threads
from lbekf_ros.errors import LbekfError

try:  # It costs a fifth as much with many topics, but Humble lacks it.
    from rclpy.experimental import EventsExecutor
except ImportError:
    EventsExecutor = None

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

HAS_EVENTS_EXECUTOR = EventsExecutor is not None

# A large message is lost whole if one fragment is, so tables must be reliable.
TABLE_QOS = QoSProfile(depth=20, reliability=ReliabilityPolicy.RELIABLE)
LATCHED_QOS = QoSProfile(
    depth=20, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL
)

_MIDDLEWARE_ERRORS = (rclpy_implementation.RCLError, rclpy_implementation.RMWError)
_CONVERTIBLE_FROM = {float: (int,), str: (int, float)}
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_LONGEST_WAIT_S = 0.1  # Python sees a signal only between waits.
_finish_requests: list[LbekfError | None] = []

Value = TypeVar("Value", bool, int, float, str, list[float])


def run(make_node: Callable[[], Node]) -> int:
    """Spin a node until a signal or `finish`, and destroy it. Returns the exit status."""
    _finish_requests.clear()
    # The handlers only take note, so that no signal can interrupt a step or the clean-up.
    for number in _SIGNALS:
        signal.signal(number, lambda *_: finish())
    try:
        _initialize()
        with blas_threads(1):  # Threads cost more than they save on small matrices.
            _spin(make_node())
    except LbekfError as error:
        finish(error)
    finally:
        rclpy.try_shutdown()
        for number in _SIGNALS:  # Python drops its handlers as it exits, but keeps this.
            signal.signal(number, signal.SIG_IGN)
    failure = next(filter(None, _finish_requests), None)
    if failure:
        print(f"error: {failure}", file=sys.stderr)
    return 1 if failure else 0


def finish(error: LbekfError | None = None) -> None:
    """End `run` from a callback. Raising there would make the executor log a traceback."""
    _finish_requests.append(error)


def one_line(error: Exception) -> str:
    """An error's text on one line. Those of rcl span several."""
    return " ".join(str(error).split())


def subscribe(
    node: Node, message_type: Any, topic: str, callback: Any, qos: QoSProfile, raw: bool = False
) -> Any:
    """A subscription with no QoS event handlers.

    The events executor crashes if an event comes for a subscription that has just been destroyed
    (ros2/rclpy#1644), and any publisher on the network can cause one.
    """
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(
        message_type, topic, callback, qos, event_callbacks=events, raw=raw
    )


def parameter(
    node: Node,
    name: str,
    default: Value,
    description: str,
    apply: Callable[[Value], None] | None = None,
) -> Value:
    """Declare a parameter, and return its value in the type of `default`.

    With `apply` it can be set while the node runs. That is called with the first value and with
    each new one, and refuses a bad one by raising `LbekfError`.
    """

    def accept(value: Any) -> Value:
        # ROS infers a value's type from its text, so a float may come as an int, or text as either.
        wanted: Any = type(default)
        value = list(value) if isinstance(value, array) else value
        if type(value) not in (wanted, *_CONVERTIBLE_FROM.get(wanted, ())):
            kind = wanted.__name__
            raise LbekfError(f"the parameter {name} must be of type {kind}, not {value!r}")
        accepted: Value = wanted(value)
        if apply is not None:
            apply(accepted)
        return accepted

    def on_set(changes: Sequence[Parameter]) -> SetParametersResult:
        try:
            for change in changes:
                if change.name == name:
                    accept(change.value)
        except LbekfError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    descriptor = ParameterDescriptor(
        description=description, read_only=apply is None, dynamic_typing=True
    )
    value = accept(node.declare_parameter(name, default, descriptor).value)
    if apply is not None:
        node.add_on_set_parameters_callback(on_set)
    return value


def _initialize() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # rclpy's errors for wrong arguments derive from this.
        raise LbekfError(f"ROS refused its arguments or settings: {one_line(error)}") from error


def _spin(node: Node) -> None:
    executor = EventsExecutor() if HAS_EVENTS_EXECUTOR else SingleThreadedExecutor()
    try:
        executor.add_node(node)
        while not _finish_requests:
            try:
                executor.spin_once(timeout_sec=_LONGEST_WAIT_S)
            except _MIDDLEWARE_ERRORS as error:  # from bytes that are no message, for one
                text = f"a message was lost: {one_line(error)[:200]}"
                node.get_logger().warning(text, throttle_duration_sec=10)
    finally:
        executor.shutdown()
        node.destroy_node()
