"""The lab test, tried against the emulator and compared with the averaged plant."""
