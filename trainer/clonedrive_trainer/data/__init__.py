"""From recordings to batches: labels, splits, the frame cache and augmentation."""
