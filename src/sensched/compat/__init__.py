"""Old names and old formats. New code uses nothing from here.

`table.py` says where each old name has gone. The modules named after a package hold the old functions
that it no longer has. `formats.py` brings old files up to date.
"""

from sensched.compat import imports, methods, old_analysis, old_scheduling, old_scoring


def install() -> None:
    imports.install()
    methods.install()
    old_analysis.install()
    old_scoring.install()
    old_scheduling.install()
