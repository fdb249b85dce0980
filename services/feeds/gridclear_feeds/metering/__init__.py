"""The metering service keeps every meter's readings. It is partitioned by meter, and runs wherever feeds does."""
