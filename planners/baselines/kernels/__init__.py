"""The compiled parts of the baselines. Vectors are in the drone's own frame: forward, left."""
