"""The HTML around a page: one file, which may run its own script and style and nothing else."""

import base64
import hashlib
from importlib.resources import files

import msgspec

from orbnav.display.pages.model import Page

_TEMPLATE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>orbnav</title>
<link rel="icon" href="data:,">
<style>{style}</style>
<body>
<noscript>This page needs JavaScript to draw its plots.</noscript>
<div id="alert" role="alert" hidden></div>
<main></main>
<script type="application/json" id="page">{data}</script>
<script type="module">{script}</script>
"""


def document(page: Page | None) -> str:
    """With no page, the document keeps asking its server for one."""
    style, script = _asset("page.css"), _asset("plot.js") + _asset("page.js")
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; img-src data:;"
        f" connect-src {_quoted('none' if page else 'self')}; base-uri 'none'; form-action 'none'"
    )
    data = msgspec.json.encode(page).decode().replace("<", "\\u003c")  # Nothing in it can end the element.
    return _TEMPLATE.format(policy=policy, style=style, script=script, data=data)


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return _quoted("sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode())


def _quoted(keyword: str) -> str:
    return f"'{keyword}'"
