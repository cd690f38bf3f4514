"""`method="regions"`: overlapping strips of the site, each with a banded filter of its own.

`strips` cuts the strips, `region` is what happens in one, `hosts` is where that runs,
`deployment` keeps each on a host, and `covariance` blends them into one estimate.
"""
