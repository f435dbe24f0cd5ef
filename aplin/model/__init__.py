"""The modelling layer behind `aplin.minimize`. Its names are exported by `aplin`."""
