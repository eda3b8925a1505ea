"""Old names and old formats. New code uses nothing from here.

`table.py` says where each old name has gone. The modules named `old_*` hold what no longer has a place in
the package. `formats.py` brings old files up to date.
"""

from sensched.compat import imports, old_analysis, old_readers, old_report, old_scheduling, old_scoring


def install() -> None:
    """Make the old names importable, and give classes that still exist their old methods back."""
    imports.install()
    for old in (old_analysis, old_readers, old_report, old_scheduling, old_scoring):
        old.install()
