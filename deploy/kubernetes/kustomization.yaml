# gridclear's services, on Kafka, Redis and PostgreSQL that you provide. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: gridclear
resources:
  - services.yaml
  - gateway.yaml
  - scaling.yaml
  - migrate.yaml
  - tools.yaml
patches:
  - path: pod.yaml
    target: {kind: Deployment|Job|StatefulSet}
  - path: probes.yaml
    target: {kind: Deployment}
  - path: gateway-pod.yaml
images:
  - {name: gridclear, newName: gridclear, newTag: 0.1.0}
configMapGenerator:
  - name: gridclear
    literals:
      - GRIDCLEAR_KAFKA=kafka:9093
      - GRIDCLEAR_KAFKA_CA_FILE=/etc/gridclear/ca.pem
      - GRIDCLEAR_REPLICATION=3
      - GRIDCLEAR_PARTITIONS=4
      - GRIDCLEAR_HTTP_HOST=0.0.0.0
      - GRIDCLEAR_HTTP_PUBLIC_URL=https://gridclear.example.com # as users reach the ingress
      - GRIDCLEAR_HTTP_PROXIES=10.0.0.0/8 # narrow this to the addresses of the ingress's pods
      - GRIDCLEAR_HTTP_KEEP_ALIVE_SECONDS=75 # longer than the ingress keeps an idle connection
      - GRIDCLEAR_METRICS_HOST=0.0.0.0
      - GRIDCLEAR_METRICS_PORT=9100
      - GRIDCLEAR_LOG_FORMAT=json
