"""The connection to NI's gRPC device server, with the deadlines that the nidaqmx library leaves out."""

import importlib
from collections.abc import Callable
from typing import Any

import grpc
import nidaqmx

__all__ = ["ServerLink"]

importlib.import_module("nidaqmx._grpc_interpreter")  # slow, and otherwise left until the first task

_LOST = (grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.UNAVAILABLE)
_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),  # or a new channel would inherit the old one's back-off
)


class ServerLink(grpc.UnaryUnaryClientInterceptor):  # type: ignore[misc]
    def __init__(self, host: str, port: int) -> None:
        self.deadline_s = 0.0
        self._target = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._channel: Any = None

    def connect(self, deadline_s: float) -> None:
        self.deadline_s = deadline_s
        self._channel = grpc.intercept_channel(grpc.insecure_channel(self._target, _OPTIONS), self)

    def options(self, task_name: str) -> Any:
        """What makes a task on the server, or attaches to the one of that name."""
        return nidaqmx.GrpcSessionOptions(self._channel, task_name)

    def intercept_unary_unary(self, proceed: Callable[..., Any], details: Any, request: Any) -> Any:
        outcome = proceed(details._replace(timeout=self.deadline_s), request)
        if outcome.code() in _LOST:
            self.deadline_s = min(self.deadline_s, 0.02)  # do not wait all over again to close each task
        return outcome

    def close(self) -> None:
        if self._channel is not None:
            self._channel.close()
            self._channel = None
