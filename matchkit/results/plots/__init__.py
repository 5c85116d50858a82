"""Plots. Importing this package loads matplotlib, so results do it only when asked for one."""
