"""Models. Each fits a formula and gives the band of a target."""
