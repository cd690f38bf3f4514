robots: {name: "rover{id}", ids: 1..2}
outputs:
  tf_before_heading: true  # a parked robot gets a transform, so Nav2 can start and drive
  tf_hold_s: 10            # the last transform is repeated while a robot is ambiguous or stale
  tf_tolerance_s: 1.0      # transforms are dated ahead as far as AMCL's
