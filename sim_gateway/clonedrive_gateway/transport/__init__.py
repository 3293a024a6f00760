"""Sockets: the WSGI workers, WebSockets and the simulator's Socket.IO dialect."""
