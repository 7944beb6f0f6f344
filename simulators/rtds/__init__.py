"""An RTDS as the plant: the signal map, the wire formats, the adapter and an emulator."""
