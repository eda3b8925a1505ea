# A scenario that ships with the package: set_01 to set_10, tiny_2x1, tiny_3x2, tiny_4x2,
# large_20x10, large_40x20 or large_100x20. Add channel=frozen for its channels.
kind: frozen
name: set_04
