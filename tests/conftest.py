import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)


@pytest.fixture(scope="session")
def field():
    """The folder of other people's measurements, which the repository does not hold."""
    folder = os.environ.get("JAXTREE_FIELD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JAXTREE_FIELD_DATA to the folder of field data")
    return Path(folder)
