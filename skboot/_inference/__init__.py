"""From the distribution of a statistic to intervals and p-values."""
