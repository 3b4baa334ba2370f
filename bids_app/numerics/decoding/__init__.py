"""The mathematics of decoding: folds, relabellings, ridge models and their scores."""
