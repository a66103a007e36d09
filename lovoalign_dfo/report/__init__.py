"""What the outputs of all jobs share: columns, the output plan, superposed files and the pages."""
