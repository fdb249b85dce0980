# Not part of the kustomization. Create these two in the namespace, with your own values.
apiVersion: v1
kind: Secret
metadata: {name: gridclear, namespace: gridclear}
stringData:
  GRIDCLEAR_DATABASE_URL: postgresql://gridclear:PASSWORD@postgres/gridclear?sslmode=verify-full&sslrootcert=/etc/gridclear/ca.pem
  GRIDCLEAR_REDIS_URL: rediss://:PASSWORD@redis:6379/0?ssl_ca_certs=/etc/gridclear/ca.pem
  GRIDCLEAR_KAFKA_USERNAME: gridclear
  GRIDCLEAR_KAFKA_PASSWORD: PASSWORD
---
apiVersion: v1
kind: Secret
metadata: {name: gridclear-certificates, namespace: gridclear}
stringData:
  ca.pem: The authorities that signed the three servers' certificates, as PEM.
