"""Speed, memory and error rates, measured against peers and under the null."""
