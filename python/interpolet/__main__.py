"""`python -m interpolet`."""

from ._cli.parser import main

raise SystemExit(main())
