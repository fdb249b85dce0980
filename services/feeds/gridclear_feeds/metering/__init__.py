"""The metering service, which keeps every meter's readings. It is partitioned by meter, and runs wherever feeds does."""
