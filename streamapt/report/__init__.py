"""The HTML report: one page that shows what a scan saw, and works offline."""

from streamapt.report.page import write_report
from streamapt.report.recording import Recording

__all__ = ["Recording", "write_report"]
