from concurrent.futures import ThreadPoolExecutor

from clonedrive_core.plumbing.rpc.client import is_serving
from tests.support.services import Service


def test_clients_that_come_and_go_at_once_never_freeze_a_service(held):
    """Every channel watches the service's health, so some watches begin as others end."""
    controller = held.enter_context(Service("controller")).ready()

    def visit_often(_):
        for _ in range(40):
            with controller.channel() as channel:
                if not is_serving(channel, timeout_s=20):
                    return False
        return True

    with ThreadPoolExecutor(8) as visitors:
        assert all(visitors.map(visit_often, range(8)))
