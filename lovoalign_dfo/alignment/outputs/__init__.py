"""The outputs of an alignment: text, tables, JSON, viewer scripts and pages."""
