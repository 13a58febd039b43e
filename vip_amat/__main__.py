"""``python -m vip_amat`` is the vip-amat command."""

from ._cli.main import main

raise SystemExit(main())
