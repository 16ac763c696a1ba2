"""Start this as `python -P -m service`: without -P, a user's own `api/` would shadow ours."""

from service.cli import main

main()
