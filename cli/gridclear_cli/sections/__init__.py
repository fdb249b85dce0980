"""The parts of a replay's report. Each has its `ORDER`, `async collect(market, played)` and `show(report)`.

`collect` gives keys for the report, as Decimals, dates, models and plain containers. They must be the same embedded
and on Kafka, so they hold nothing that depends on partitions or on the order of unrelated messages.
"""
