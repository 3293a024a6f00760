"""A real Prometheus, with our own rules."""

import json
from pathlib import Path
from urllib.parse import urlencode

import yaml

from tests.support.ports import free_port
from tests.support.processes import ROOT, program
from tests.support.services import Process, http


def query(address, expression):
    """Return the series that have a value."""
    status, text = http(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
    assert status in (0, 200, 503), text
    found = json.loads(text)["data"]["result"] if status == 200 else []
    return [series["metric"] for series in found if series["value"][1] != "NaN"]


class Prometheus(Process):
    def __init__(self, stack, folder):
        settings = yaml.safe_load((ROOT / "monitoring/prometheus.yml").read_text())
        settings["rule_files"] = [str(ROOT / "monitoring/alerts.yml")]
        services = {
            "gateway": stack.gateway,
            "inference": stack.server,
            "controller": stack.controller,
        }
        settings["scrape_configs"] = [
            {
                "job_name": job,
                "static_configs": [{"targets": [f"127.0.0.1:{service.metrics_port}"]}],
            }
            for job, service in services.items()
        ]
        Path(folder, "prometheus.yml").write_text(yaml.safe_dump(settings))
        self.address = f"127.0.0.1:{free_port()}"
        super().__init__(
            [
                program("prometheus"),
                f"--web.listen-address={self.address}",
                f"--config.file={folder}/prometheus.yml",
                f"--storage.tsdb.path={folder}/metrics",
            ]
        )

    def firing(self):
        return {alert["alertname"] for alert in query(self.address, 'ALERTS{alertstate="firing"}')}
