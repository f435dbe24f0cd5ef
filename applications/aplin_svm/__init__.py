"""Support vector machines on sets of points."""
