"""The models, data and peers of the memories' benchmarks, each the calls of one worker."""
