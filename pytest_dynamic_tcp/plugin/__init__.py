"""The only code that imports pytest or xdist."""
