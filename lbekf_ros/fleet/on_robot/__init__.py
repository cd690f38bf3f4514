"""A localizer that runs on one robot: what it reads, and how it follows a central one."""
