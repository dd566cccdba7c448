"""Reading files in a child process, so that a crash, a hang or a memory grab fails one test."""

import faulthandler
import hashlib
import json
import subprocess
import sys
import traceback
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import psutil

SECONDS = 30
EXTRA_BYTES = 2**29


class CappedReader:
    def __init__(self):
        self._child = None

    def __call__(self, path):
        """`error` if the file was refused, or else a `digest` of its samples or images."""
        if self._child is None:
            self._child = subprocess.Popen(
                [sys.executable, "-W", "error", "-m", __name__],
                cwd=Path(__file__).parents[2],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
        print(json.dumps(str(path)), file=self._child.stdin, flush=True)
        answer = self._child.stdout.readline()
        if not answer:
            self.close()
        assert answer, "the reader crashed or hung"
        outcome = json.loads(answer)
        assert "traceback" not in outcome, outcome["traceback"]
        return outcome

    def close(self):
        if self._child is not None:
            self._child.communicate()
        self._child = None


def _read(path):
    import emore
    from emore.cli.info import command as info
    from emore.io.read import checked_kind

    try:
        with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
            info(path)
        if checked_kind(path) == "result":
            arrays = [made.image for made in emore.read_result(path).reconstructions.values()]
        else:
            arrays = [block for _, block in emore.read_scan(path).blocks()]
    except emore.InputError as error:
        return {"error": str(error)}
    except Exception:
        return {"traceback": traceback.format_exc()}
    return {"digest": hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()}


def _serve():
    import emore.io.mrd.read
    import emore.io.twix.read
    import emore.preprocess.survey  # noqa: F401

    if sys.platform == "linux":
        process = psutil.Process()
        process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + EXTRA_BYTES,) * 2)
    for line in sys.stdin:
        faulthandler.dump_traceback_later(SECONDS, exit=True)
        print(json.dumps(_read(Path(json.loads(line)))), flush=True)
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    _serve()
