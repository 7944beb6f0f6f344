"""The command line: arguments in, a study called, a summary printed."""
