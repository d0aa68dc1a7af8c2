import os
import subprocess
import sys

import pytest
from support import ROOT
from support.threads import JOBS


@pytest.mark.exhaustive
def test_concurrent_calls_match_serial_results_and_preserve_process_state():
    command = [sys.executable, ROOT / "tests/support/threads.py"]
    output = subprocess.check_output(command, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"})
    assert output.splitlines() == list(JOBS)
