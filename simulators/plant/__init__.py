"""The converters and the network in time: equations, integration, linearisation."""
