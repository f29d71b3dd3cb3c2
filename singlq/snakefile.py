"""Where the Snakefile is: a wheel carries it, and a checkout has it at its top."""

from pathlib import Path

_PACKAGE = Path(__file__).absolute().parent
_HOME = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent

# Text, as Snakemake's `module` takes no Path.
SNAKEFILE = str(_HOME / "Snakefile")
