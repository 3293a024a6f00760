"""The manual's links, and its list of metrics."""

import re

import pytest

from tests.support.processes import ROOT
from tests.support.services import Stack, http

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").glob("*.md")),
]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_source_paths_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors_of(target), f"{file}#{anchor}"
    for path in re.findall(r"`([a-z_]+/[\w/-]+\.(?:py|yml|onnx))`", text):
        assert (ROOT / path).exists(), path


def test_every_metric_is_listed(held, tmp_path):
    stack = Stack(held, tmp_path)
    page = (ROOT / "docs" / "monitoring.md").read_text(encoding="utf-8")
    for service in (stack.gateway, stack.server, stack.controller):
        exposed = http(f"http://127.0.0.1:{service.metrics_port}/metrics")[1]
        names = re.findall(r"^# TYPE clonedrive_[a-z]+_(\w+)(?<!_created) ", exposed, re.MULTILINE)
        assert names
        assert [name for name in names if f"`{name}`" not in page] == []
