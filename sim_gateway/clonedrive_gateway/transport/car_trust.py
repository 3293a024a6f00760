"""Which cars count: only those are recorded, and only their driving judges a model."""

import ipaddress

from flask import Request

from clonedrive_core.plumbing.access import Access
from clonedrive_core.plumbing.errors import UserError


class CarTrust:
    """Trusts a car on this machine, in one of the `networks`, or with the token."""

    def __init__(self, access: Access, networks: str) -> None:
        self._access = access
        try:
            given = filter(None, networks.replace(",", " ").split())
            self._networks = [ipaddress.ip_network(network, strict=False) for network in given]
        except ValueError as error:
            raise UserError(
                f"--trusted-cars takes addresses such as 192.168.1.0/24: {error}"
            ) from error

    def covers(self, request: Request, own_address: str) -> bool:
        peer = ipaddress.ip_address(request.remote_addr or own_address)
        is_here = peer.is_loopback or peer == ipaddress.ip_address(own_address)
        offered = (request.headers.get("Authorization"), f"Bearer {request.args.get('token')}")
        is_listed = any(peer in network for network in self._networks)
        return is_here or is_listed or any(map(self._access.allows, offered))
