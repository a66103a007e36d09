"""What an alignment is written as: text, JSON, tables, viewer scripts and the HTML page."""
