# For prometheus-adapter's configuration. Every replica reports every partition, so each is counted once.
externalRules:
  - seriesQuery: gridclear_consumer_lag
    resources: {overrides: {namespace: {resource: namespace}}}
    metricsQuery: sum(max by (service, partition) (<<.Series>>{<<.LabelMatchers>>}))
