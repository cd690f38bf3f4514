"""`method="regions"`: overlapping strips of the site, each with a banded filter of its own.

`strips` cuts them, `operations` is what happens in one, `hosts` is where that runs, `deployment`
keeps each on a host, and `blend` makes one estimate of them all.
"""
