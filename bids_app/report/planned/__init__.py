"""Reports the planned measures of a participant, a group or a comparison, from their stored tables."""
