"""`python -m corebridge`, for where the scripts folder is not on PATH."""

from corebridge.cli import main

main()
