import atexit
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from jaxtree.cli import runtime

# Workers and commands share one compilation cache, which is new for each run unless one is named.
if "JAXTREE_CACHE" not in os.environ:
    os.environ["JAXTREE_CACHE"] = tempfile.mkdtemp(prefix="jaxtree-tests-")
    atexit.register(shutil.rmtree, os.environ["JAXTREE_CACHE"], ignore_errors=True)
runtime.start()


@pytest.fixture(scope="session")
def field():
    """The folder of other people's measurements, which the repository does not hold."""
    folder = os.environ.get("JAXTREE_FIELD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JAXTREE_FIELD_DATA to the folder of field data")
    return Path(folder)
