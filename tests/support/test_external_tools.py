"""A missing or incomplete external tool skips the test, with the reason."""

import os
from pathlib import Path

import pytest

from support.external_tools import require_tools


def test_skip_reason_names_missing_tool():
    with pytest.raises(pytest.skip.Exception, match="no-such-cc is not installed"):
        require_tools("no-such-cc -O2")


@pytest.mark.parametrize(
    ("name", "script", "reason"),
    [
        ("headless-cc", "echo 'fatal error: math.h not found'; exit 1", "math.h not found"),
        ("crashing-cc", "printf '#!/bin/sh\\nexit 3' >a; chmod +x a", "exit code 3"),
    ],
)
def test_skip_reason_quotes_tool_failure(name, script, reason, monkeypatch):
    Path(name).write_text(f"#!/bin/sh\n{script}\n")
    Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)
    with pytest.raises(pytest.skip.Exception, match=reason):
        require_tools(name)
