"""`lbekf init`: a first fleet file, from what a log or a running ROS graph shows.

    from_bag, from_plotjuggler, the ROS graph ─→ inventory ─→ from_topics ─┬→ draft ─→ fleet.yaml
    a CSV log ─────────────────────────────────→ log_keys ──→ from_csv ────┘

`command` chooses the path for a log. Both paths collect the fleet in `robots_and_anchors`, assign
its `radios`, and make the `fleet_choices`. For topics, `range_fields` and `range_topics` find the
ranges, and `input_patterns` writes the inputs. Whatever rests on `naming_conventions`,
`logs.vocabulary`, `range_units` or `imu_samples` is a heuristic, and is marked as a guess. Where
`log_keys` falls short, `unknown_columns` shows what a file holds and leaves its keys to the user.
"""
