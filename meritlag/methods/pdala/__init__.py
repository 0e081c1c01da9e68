"""The default method: L_G, in four phases."""
