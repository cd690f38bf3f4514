"""The node itself: its parameters, timers and services."""

from dataclasses import replace
from functools import partial
from urllib.parse import quote

import numpy as np
from rclpy.clock import Clock, ClockType
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from lbekf_ros.arrays import Ints
from lbekf_ros.errors import LbekfError, MemoryLimitError
from lbekf_ros.fleet.check.description import learning
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.readings import STANDING_KINDS, Readings
from lbekf_ros.fleet.reloading import changes
from lbekf_ros.messages.outgoing import estimates_table, table_message
from lbekf_ros.nodes.common.runtime import TABLE_QOS, finish, parameter, run
from lbekf_ros.nodes.common.stamps import Stamps
from lbekf_ros.nodes.localization.checkpoint_saver import CheckpointSaver
from lbekf_ros.nodes.localization.datum import DatumServices
from lbekf_ros.nodes.localization.fleet_file import FleetFile
from lbekf_ros.nodes.localization.initial_pose import InitialPose
from lbekf_ros.nodes.localization.input_topic import Sink
from lbekf_ros.nodes.localization.on_robot import Claims, OnRobot
from lbekf_ros.nodes.localization.polling import PollingNode
from lbekf_ros.nodes.localization.reporter import Reporter, Situation
from lbekf_ros.nodes.localization.robot_outputs import RobotOutputs
from lbekf_ros.nodes.localization.standby import Primary, Standby
from lbekf_ros.nodes.localization.subscriptions import Subscriptions
from lbekf_ros.nodes.localization.timing import FleetClock, Schedule

_DISCOVERY_PERIOD_S, _DIAGNOSTICS_PERIOD_S = 0.5, 1.0


class LocalizationNode(PollingNode):
    """Feeds a `Localizer`, steps it at the fleet's rate, and publishes what it finds."""

    def __init__(self) -> None:
        super().__init__("localization")
        self._checkpoints: CheckpointSaver | None = None  # rclpy destroys even a half-made node.
        self._robots: RobotOutputs | None = None
        self._file = FleetFile(self)
        fleet, scope = self._file.read()
        serves_robots = parameter(
            self, "per_robot_outputs", True, "False leaves only the fleet's tables."
        )
        standby = parameter(self, "standby", False, "Speak only if the primary node falls silent.")
        paired = parameter(self, "has_standby", False, "Wait to hear the standby before speaking.")
        if (standby or scope) and not serves_robots:
            raise LbekfError("a standby, or a node on a robot, needs per_robot_outputs")
        if scope and (standby or paired):
            raise LbekfError("a node on a robot is no standby, and has none")
        self._localizer = Localizer(fleet)
        self._on_robot = OnRobot(self, self._localizer, scope) if scope else None
        self._role: Primary | Standby | None = None
        if standby:
            self._role = Standby(self, self._localizer, self._subscribers)
        elif serves_robots and not scope:
            self._role = Primary(self, self._localizer, self._subscribers, paired)
        self._claims = Claims(self, self._localizer) if self._role else None
        self._present: Ints = np.empty(0, np.intp)
        self._has_located = False
        self._failure: str | None = None
        self._time, self._schedule = FleetClock(self), Schedule(fleet.rate_hz)
        self._stamps = Stamps()
        self._runs = 0  # the localizer's count at the last step; it grows with each reset

        tables = "~" if scope else "fleet"  # The fleet's tables have one publisher too.
        self._estimates = self.create_publisher(PointCloud2, f"{tables}/estimates", TABLE_QOS)
        self._links = self.create_publisher(PointCloud2, f"{tables}/links", TABLE_QOS)
        sink = Sink(self._time.now, self._add, self._localizer.refuse, fleet.limits.topic_rate_hz)
        self._inputs = Subscriptions(self, fleet, sink)
        self._initial_pose = InitialPose(self, fleet, sink)
        self._inputs.add(self._initial_pose.topic)
        if fleet.outputs.per_robot and (server := self._on_robot or self._claims):
            self._robots = RobotOutputs(self, fleet, server.serves, scope is not None)
        if serves_robots and fleet.checkpoint is not None:
            suffix = ".standby" if standby else f".{quote(scope.robot, '')}" if scope else ""
            saved = replace(fleet.checkpoint, path=fleet.checkpoint.path + suffix)
            self._checkpoints = CheckpointSaver(self, saved, self._localizer)
        if serves_robots:
            DatumServices(self, self._localizer)
        self._reporter = Reporter(self, self._localizer, self._inputs, self._time)
        self.create_service(Trigger, "~/reset", partial(self._reset, False))
        self.create_service(Trigger, "~/restart", partial(self._reset, True))
        self.create_service(Trigger, "~/reload", self._reload)

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # Simulated time may never come.
        self.create_timer(self._schedule.tick_s, self._tick, clock=steady)
        self.create_timer(_DISCOVERY_PERIOD_S, self._inputs.discover, clock=steady)
        self.create_timer(_DIAGNOSTICS_PERIOD_S, self._report, clock=steady)
        self.get_logger().info(f"publishing {self._estimates.topic_name} at {fleet.rate_hz:g} Hz")
        self.get_logger().info(learning(fleet))

    def destroy_node(self) -> None:
        """Save a last checkpoint, and leave."""
        if self._checkpoints is not None:
            self._checkpoints.close()
        if self._robots is not None:
            self._robots.close()
        super().destroy_node()

    def _add(self, readings: Readings, arrival: float) -> None:
        if arrival == 0 and readings.kind not in STANDING_KINDS:
            self._localizer.refuse("before the clock")
            return
        if usable := self._on_robot.usable(readings, arrival) if self._on_robot else readings:
            self._localizer.add(usable, arrival)
            if self._robots:
                self._robots.publish_between_steps(usable, arrival)

    @property
    def _is_active(self) -> bool:
        role = self._on_robot or self._role
        return role is None or role.is_active

    def _subscribers(self) -> int:
        count: int = self._estimates.get_subscription_count()
        return count + (self._robots.subscribers() if self._robots else 0)

    def _tick(self) -> None:
        now = self._poll()
        if now and self._schedule.begin(now):
            self._try_step(now)
            self._schedule.end()

    def _poll(self) -> float:
        """Read what is waiting, and then the time."""
        for topic in self._inputs.polled:
            topic.poll()
        return self._time.now()

    def _try_step(self, now: float) -> None:
        try:
            self._step(now)
            self._failure = None
        except Exception as error:
            # A fleet too large from the start ends the node. A running one tries the next step.
            if isinstance(error, MemoryLimitError) and not self._has_located:
                finish(error)
                return
            self._failure = f"the step failed: {type(error).__name__}: {error}"
            self.get_logger().error(self._failure, throttle_duration_sec=10)

    def _step(self, now: float) -> None:
        localizer, frame = self._localizer, self._localizer.fleet.outputs.map_frame
        localizer.advance(now)
        estimates = localizer.estimates()
        if self._robots is not None and localizer.runs != self._runs:
            self._robots.tf.map_to_odom.forget()
        self._runs = localizer.runs
        self._present = estimates.ids
        self._has_located |= bool(estimates.located.any())
        if self._on_robot is not None:
            estimates = self._on_robot.step(estimates)
        if self._role is not None:
            self._role.step(estimates)
        if self._claims is not None:
            self._claims.step(estimates, self._is_active)
        is_new = self._is_active and self._stamps.admit(estimates.time)
        if is_new:
            self._estimates.publish(estimates_table(estimates, frame))
        if self._robots is not None:
            self._robots.publish(estimates, localizer.plane, self._is_active)
        if is_new and self._links.get_subscription_count():
            links = dict(zip(("from", "to", "suspect"), localizer.links()))
            self._links.publish(table_message(links, estimates.time, frame))
        if self._checkpoints is not None:
            self._checkpoints.after_step()

    def _report(self) -> None:
        has_tf = self._localizer.fleet.outputs.tf != "none"
        role = self._on_robot or self._role
        self._reporter.report(
            Situation(
                self._present,
                self._failure,
                self._robots.without_tf() if self._robots and has_tf else None,
                role.problems() if role else None,
                self._on_robot.scope.robot if self._on_robot else None,
                self._checkpoints,
            )
        )

    def _reload(self, _: object, response: Trigger.Response) -> Trigger.Response:
        """All that can fail comes before the first change."""
        localizer, old = self._localizer, self._localizer.fleet
        try:
            fleet, scope = self._file.read(old)
            routes = self._inputs.routes_of(fleet)
            if now := self._poll():  # What is waiting was read by the old roster.
                self._try_step(now)
            localizer.reload(fleet)
        except LbekfError as error:
            response.success, response.message = False, f"{error}; nothing has changed"
            self.get_logger().error(f"the fleet file is refused: {response.message}")
            return response
        if self._on_robot and scope:
            self._on_robot.scope = scope
        if self._claims:
            self._claims.read_fleet()
        if self._robots:
            self._robots.read_fleet(fleet)
        self._initial_pose.roster, self._present = fleet.roster, np.empty(0, np.intp)
        self._inputs.read(routes)
        self._reporter.forget_alarms()
        response.success, response.message = True, changes(old, fleet)
        self.get_logger().info(f"the fleet file is read again: {response.message}")
        return response

    def _reset(self, keep_starts: bool, _: object, response: Trigger.Response) -> Trigger.Response:
        self._localizer.reset(keep_starts)
        response.success = True
        response.message = "back to the declared starts" if keep_starts else "every pose forgotten"
        self.get_logger().info(response.message)
        return response


def main() -> int:
    """Run the node until it is signalled."""
    return run(LocalizationNode)
