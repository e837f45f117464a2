#!/usr/bin/env python
"""Exit with 0 if the daemon at ONLINE_SUBMOD_LISTEN is ready. No proxy is used."""

import os
import sys
from http.client import HTTPConnection

LOOPBACK = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}

host, _, port = os.environ["ONLINE_SUBMOD_LISTEN"].rpartition(":")
address = f"{LOOPBACK.get(host, host)}:{port}"
try:
    connection = HTTPConnection(address)
    connection.request("GET", "/readyz")
    status = connection.getresponse().status
except OSError as error:
    sys.exit(f"{address}: {error}")
if status != 200:
    sys.exit(f"{address}: /readyz answered {status}")
