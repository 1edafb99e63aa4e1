"""What a run leaves besides its images: the log, the trace and the resume record."""
