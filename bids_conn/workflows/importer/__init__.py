"""The steps of `bids-conn import`: find the scans, read them, lay out their regions, and meet earlier imports."""
