"""The public functions. Each builds a job and hands it to `running.run` or `running.generate`."""
