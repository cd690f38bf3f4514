"""`lbekf init`: a first fleet file, from what a log or a running ROS graph shows.

messages ─→ inventory ─→ from_topics ─┬→ members, radios ─→ draft ─→ fleet.yaml
a CSV log ─────────────→ from_csv ────┘
"""
