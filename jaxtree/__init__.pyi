from .errors import InputError as InputError
from .errors import JaxtreeError as JaxtreeError
from .errors import SolveError as SolveError

__version__: str
