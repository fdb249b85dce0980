# Needs an adapter that serves Prometheus metrics to Kubernetes: see ../prometheus/adapter.yaml.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: prudentials}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: prudentials}
  minReplicas: 2
  maxReplicas: 4 # GRIDCLEAR_PARTITIONS; any more would stand by
  metrics:
    - type: External
      external:
        metric: {name: gridclear_consumer_lag, selector: {matchLabels: {service: prudentials}}}
        target: {type: AverageValue, averageValue: "500"}
  behavior:
    scaleDown: {stabilizationWindowSeconds: 900} # each change is a rebalance
