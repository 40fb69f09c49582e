"""The part of the API that needs no NumPy, so that a client starts quickly on a small board."""

from requester.client import Client, NoReply, Reading, RequestRefused
from shared.errors import BadInput, FreshgateError, RunFailed
from shared.model.parameters import Model

__all__ = ["BadInput", "Client", "FreshgateError", "Model", "NoReply", "Reading", "RequestRefused", "RunFailed"]
