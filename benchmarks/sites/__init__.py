"""Random sites, each with two or three ordinary faults, localized with default settings."""
