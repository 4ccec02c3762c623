"""The ZeroMQ link: sockets, and the driver that connects a procedure to them."""
