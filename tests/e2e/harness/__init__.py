"""Starts Hookline, and plays its producers, its API's callers and its receivers."""

from .api import Api, ApiError, Client
from .deployment import BINARY, Deployment, Process, run
from .receiver import HANG, Answer, Endpoint, Receiver, Request, busiest_minute
from .services import Broker, free_ports
from .waiting import eventually, stays

__all__ = [
    "BINARY",
    "HANG",
    "Answer",
    "Api",
    "ApiError",
    "Broker",
    "Client",
    "Deployment",
    "Endpoint",
    "Process",
    "Receiver",
    "Request",
    "busiest_minute",
    "eventually",
    "free_ports",
    "run",
    "stays",
]
