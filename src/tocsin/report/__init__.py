"""One HTML page that shows what a monitor found. Needs the extra `report`."""

from tocsin.report.report import Report

__all__ = ["Report"]
