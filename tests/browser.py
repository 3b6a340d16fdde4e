"""Chromium, driven through a pair of pipes by its DevTools protocol."""

import base64
import json
import os
import select
import shutil
import subprocess

import pytest

PHONE = (390, 844)
DESKTOP = (1280, 800)
# A4 less the page's margins, in CSS pixels.
PAPER = (688, 1001)


class Browser:
    def __init__(self, scratch):
        program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
        if program is None or os.name != "posix":
            pytest.skip("chromium is not on PATH")
        off = ("gpu", "quic", "background-networking", "component-update", "sync")
        flags = ["--headless", "--no-first-run", "--remote-debugging-pipe", "--hide-scrollbars"]
        flags += [f"--disable-{feature}" for feature in off]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={scratch}"]
        if os.geteuid() == 0:
            flags.append("--no-sandbox")
        # Chromium reads its commands from descriptor 3 and answers on 4.
        self.process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        self.unread = b""
        self.events = []
        self.session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def close(self):
        self.process.communicate(b'{"id": 2, "method": "Browser.close"}\0', timeout=60)

    def _next(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], 300)[0], "chromium is silent"
            chunk = self.process.stdout.read(1 << 20)
            assert chunk, "chromium has ended"
            self.unread += chunk
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        command = {"id": 1, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(command).encode() + b"\0")
        while "id" not in (answer := self._next()):
            pass
        return answer["result"]

    def open(self, path):
        """Load a page. Returns the console's messages and the other addresses asked for."""
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self._seen("Page.loadEventFired"):
            self._next()
        self.value("0")
        asked = {event["request"]["url"] for event in self._seen("Network.requestWillBeSent")}
        said = self._seen("Log.entryAdded") + self._seen("Runtime.exceptionThrown")
        return said, {url for url in asked - {path.as_uri()} if not url.startswith("data:")}

    def _seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def resize(self, size):
        width, height = size
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)
        self.call("Emulation.setEmulatedMedia", media="print" if size == PAPER else "screen")

    def value(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"][
            "value"
        ]

    def pdf(self):
        a4 = {"paperWidth": 8.27, "paperHeight": 11.69}
        return base64.b64decode(self.call("Page.printToPDF", **a4)["data"])
