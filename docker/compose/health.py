"""Ask the node in this container how it is. Exits with 0 only if it answers that it is healthy.

Usage: health.py PORT
"""

import socket
import sys

try:
    with socket.create_connection(("127.0.0.1", int(sys.argv[1])), timeout=8) as node:
        node.sendall(b"GET / HTTP/1.0\r\n\r\n")
        head, _, body = node.makefile("rb").read().partition(b"\r\n\r\n")
except OSError as error:
    sys.exit(f"the node does not answer: {error}")
print(body.decode())
sys.exit(head.split()[1:2] != [b"200"])
