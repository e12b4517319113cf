"""`python -m jaxtree` is the `jaxtree` command."""

from jaxtree.cli import main

raise SystemExit(main())
