"""`method="regions"`: overlapping strips of the site, each with a banded filter of its own.

`strips` cuts them, `operations` is what happens in one, and `hosts` is where that runs: each has a
`store`, and `cluster` finds Dask's. `deployment` keeps each region on a host, and `blend` makes one
estimate of them all.
"""
