"""The error that stops a service."""


class ServiceError(Exception):
    """Something only the operator can put right. The message names the cause and the remedy."""
