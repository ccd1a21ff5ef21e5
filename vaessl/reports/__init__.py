"""From tracked runs to intervals, tables, charts and a page."""
