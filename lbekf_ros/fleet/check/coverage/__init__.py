"""The accuracy to expect across a site, for `lbekf check --map`. Start at `site_map.py`."""
