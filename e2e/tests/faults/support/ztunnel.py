"""Stands in for the inbound side of Istio's ztunnel, inside a pod's network namespace.

Port 15006 takes redirected plaintext, and connects to its original destination from the caller's own address. Port
15008 stands for the tunnel: its first line is the source and the destination address, which are taken on trust.
"""

import socket
import struct
import threading
from contextlib import suppress

MARK = 0x539
SO_ORIGINAL_DST = 80
IPV6_TRANSPARENT = 75
APPLICATION_PORT = 3000


def original_destination(client):
    if client.family == socket.AF_INET:
        port, address = struct.unpack_from("!2xH4s", client.getsockopt(socket.SOL_IP, SO_ORIGINAL_DST, 16))
    else:
        port, address = struct.unpack_from("!2xH4x16s", client.getsockopt(socket.IPPROTO_IPV6, SO_ORIGINAL_DST, 28))
    return socket.inet_ntop(client.family, address), port


def connect(source, destination):
    is_v6 = ":" in destination[0]
    upstream = socket.socket(socket.AF_INET6 if is_v6 else socket.AF_INET)
    upstream.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, MARK)
    upstream.setsockopt(
        *((socket.IPPROTO_IPV6, IPV6_TRANSPARENT) if is_v6 else (socket.SOL_IP, socket.IP_TRANSPARENT)), 1
    )
    upstream.bind((source, 0))
    upstream.settimeout(5)
    upstream.connect(destination)
    return upstream


def copy(source, target):
    with suppress(OSError):
        while data := source.recv(65536):
            target.sendall(data)
        target.shutdown(socket.SHUT_WR)


def relay(client, is_tunnel):
    with client:
        if is_tunnel:
            source, address = client.makefile("rb", buffering=0).readline().decode().split()
            upstream = connect(source, (address, APPLICATION_PORT))
        else:
            upstream = connect(client.getpeername()[0], original_destination(client))
        threading.Thread(target=copy, args=(client, upstream), daemon=True).start()
        copy(upstream, client)


def serve(listener, is_tunnel):
    while True:
        threading.Thread(target=relay, args=(listener.accept()[0], is_tunnel), daemon=True).start()


for family, port in [(socket.AF_INET, 15006), (socket.AF_INET6, 15006), (socket.AF_INET, 15008)]:
    listener = socket.create_server(("", port), family=family)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, MARK)
    threading.Thread(target=serve, args=(listener, port == 15008)).start()
print("listening", flush=True)
