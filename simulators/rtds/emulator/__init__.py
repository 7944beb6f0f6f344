"""A stand-in for the RTDS: the averaged plant in real time, behind real sockets."""
