# A patch for the gateway, which sits behind an ingress.
apiVersion: apps/v1
kind: Deployment
metadata: {name: gateway}
spec:
  template:
    spec:
      containers:
        - name: gridclear
          # /readyz would take every replica out of the Service at once when Kafka is down, though reading works.
          readinessProbe: {httpGet: {path: /servingz, port: metrics}}
          lifecycle: {preStop: {sleep: {seconds: 10}}} # until the ingress has stopped sending requests here
          resources: {limits: {memory: 3Gi}} # a child process estimates the chances of a call
